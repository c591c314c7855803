"""Builds and runs the allocators' own C tests under the real sanitizers."""

import functools
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
FLAGS = ["-std=gnu11", "-g", "-O1", "-Wall", "-Wextra", "-Werror", "-fno-sanitize-recover=all"]


@pytest.fixture(scope="session")
def c_program(tmp_path_factory):
    @functools.cache
    def build(source, libraries, sanitize):
        program = tmp_path_factory.mktemp("c") / Path(source).stem
        files = sorted(path for glob in libraries for path in (ROOT / "targets").glob(glob))
        folders = {
            HERE,
            ROOT / "native/include",
            ROOT / "targets/common",
            *(f.parent for f in files),
        }
        command = ["gcc", *FLAGS, f"-fsanitize={sanitize}", "-pthread"]
        command += [f"-I{folder}" for folder in sorted(folders)]
        subprocess.run([*command, HERE / source, *files, "-o", program], check=True)
        return program

    return build


@pytest.fixture
def run_c_test(c_program, tmp_path):
    """Run `PROGRAM CASE DIR`, built from `source` and the globs `libraries` under targets/."""

    def run(source, libraries, case, sanitize="address,undefined"):
        program = c_program(source, tuple(libraries), sanitize)
        done = subprocess.run(
            [program, case, tmp_path], capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
