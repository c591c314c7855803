"""Libraries that are built by their own Makefile or CMake, with `crashtest cc` and without."""

import os
import shlex
import shutil
import subprocess

import pytest
from support.command import COMMAND
from support.forms import FOREIGN, X86_ONLY, assert_passes, assert_twin_is_caught, check, slots

from crashtest.base.errors import CannotTestError
from crashtest.building.build import build_target

pytestmark = X86_ONLY
HOOKED = shlex.join([*COMMAND, "cc"])
LIBRARIES = ["libcounts.a", "libcounts.so"]


def build(folder, *commands, **variables):
    project = shutil.copytree(FOREIGN, folder / "a project") / "project"
    environment = {**os.environ, "CC": HOOKED, "CXX": HOOKED, **variables}
    for command in commands:
        subprocess.run(command.split(), cwd=project, env=environment, check=True)
    return project


def assert_works(library):
    manifest = slots("library", libs=(library,))
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "project/writer.c")


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_make(compiler, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    project = build(tmp_path, "make", CRASHTEST_CC=compiler)
    assert (project / "writer.d").read_text().startswith("writer.o: writer.c")
    for name in LIBRARIES:
        assert_works(project / name)


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_cmake_with_a_check_that_runs_a_program(tmp_path):
    project = build(tmp_path, "cmake -B out -DCMAKE_BUILD_TYPE=Release", "cmake --build out")
    for name in LIBRARIES:
        assert_works(project / "out" / name)


def test_library_with_one_unhooked_file_is_never_exhaustive(tmp_path):
    project = build(tmp_path, "make", CXX="g++")
    for name in LIBRARIES:
        manifest = slots("library", libs=(project / name,))
        result = check(manifest)
        assert result.properties == {"recovers": "held"}
        assert not result.exhaustive
        assert any("has no hooks" in note for note in result.notes)


@pytest.mark.parametrize("cxx", ["g++", HOOKED], ids=["wholly", "partly"])
def test_library_with_unhooked_flushes_is_refused(cxx, tmp_path):
    project = build(tmp_path, "make", CC="gcc", CXX=cxx)
    for name in LIBRARIES:
        with pytest.raises(CannotTestError, match=f"{name} has flush instructions that cannot be"):
            check(slots("library", libs=(project / name,)))


def test_assembly_that_cannot_be_followed_is_never_exhaustive(tmp_path):
    (tmp_path / "reader.s").write_text(
        ".globl read_in_library\nread_in_library:\n.byte 0x48, 0x8b, 0x07\nret\n"
    )
    assert not check(slots("library", "project/writer.c", tmp_path / "reader.s")).exhaustive


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("bad.c", "int f(void) {\n    return missing;\n}\n", r"bad\.c:2:.*missing"),
        ("bad.S", "sfence\nfrobnicate\n", r"bad\.S:2:.*frobnicate"),
    ],
)
def test_failed_build_shows_the_compilers_words(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(CannotTestError, match=words):
        build_target(slots("library", tmp_path / name))
    done = subprocess.run(
        [*COMMAND, "cc", "-c", name], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode
    assert f"{name}:2:" in done.stderr
