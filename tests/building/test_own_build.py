"""Libraries that are built by their own Makefile or CMake, with `crashtest cc` and without."""

import os
import re
import shlex
import shutil
import subprocess

import pytest
from support.command import COMMAND, TINY, crashtest, results_of, write_slots
from support.forms import FOREIGN, X86_ONLY, assert_passes, assert_twin_is_caught, check, slots

from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError
from crashtest.building.build import build_target
from crashtest.building.elf import Elf

pytestmark = X86_ONLY
OUR_CC = shlex.join([*COMMAND, "cc"])
LIBRARIES = ["libcounts.a", "libcounts.so"]


def build(folder, *commands, **variables):
    project = shutil.copytree(FOREIGN, folder / "a project") / "project"
    environment = {**os.environ, "CC": OUR_CC, "CXX": OUR_CC, **variables}
    for command in commands:
        subprocess.run(shlex.split(command), cwd=project, env=environment, check=True)
    return project


def assert_works(library):
    manifest = slots("library", libs=(library,))
    assert_passes(manifest)
    assert_twin_is_caught(manifest, "project/writer.c")


@pytest.fixture(scope="module")
def plain_project(tmp_path_factory):
    return build(tmp_path_factory.mktemp("plain"), "make", CC="gcc -g", CXX="g++ -g")


@pytest.mark.parametrize("name", LIBRARIES)
def test_make_with_the_systems_compiler(name, plain_project):
    assert_works(plain_project / name)


@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
def test_make_with_crashtest_cc(tmp_path):
    project = build(tmp_path, "make", CRASHTEST_CC="clang")
    assert (project / "writer.d").read_text().startswith("writer.o: writer.c")
    assert b"clang version" in (project / "writer.o").read_bytes()
    assert_works(project / "libcounts.so")


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_cmake_with_a_check_that_runs_a_program(tmp_path):
    project = build(tmp_path, "cmake -B out -DCMAKE_BUILD_TYPE=Release", "cmake --build out")
    assert_works(project / "out" / "libcounts.a")


def test_a_stripped_library_is_named_by_function_and_offset(plain_project, tmp_path):
    library = tmp_path / "libstripped.so"
    subprocess.run(["strip", plain_project / "libcounts.so", "-o", library], check=True)
    manifest = slots("library", libs=(library,))
    assert_passes(manifest)
    (violation,) = check(manifest, faulty=True).violations
    (row,) = (row for row in violation.stores if row.role == "Lost")
    offset = int(re.fullmatch(r"libstripped\.so\+(\w+)", row.site)[1], 16)
    assert row.function == "write_in_library()"
    assert Elf(library.read_bytes()).symbol_at(offset).name == b"write_in_library"


def test_the_adapter_may_be_in_an_archive(tmp_path):
    write_slots(tmp_path)
    command = ["gcc", "-O2", "-fPIC", f"-I{NATIVE / 'include'}", "-c", "slots.c"]
    subprocess.run(command, cwd=tmp_path, check=True)
    subprocess.run(["ar", "rcs", "libslots.a", "slots.o"], cwd=tmp_path, check=True)
    manifest = tmp_path / "target.toml"
    text = manifest.read_text()
    manifest.write_text(text.replace('sources = ["slots.c"]', 'libs = ["./libslots.a"]'))
    (result,) = results_of(crashtest("run", ".", *TINY, "--json", cwd=tmp_path), 0)
    assert result["exhaustive"] and set(result["properties"].values()) == {"held"}


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("libold.a", "gcc -fPIC -c old.c && ar rcs libold.a old.o"),
        ("libold.so", "gcc -fPIC -shared old.c -o libold.so"),
        (
            "libinner.so",
            "gcc -fPIC -shared old.c -o libinner.so && gcc -shared -Wl,--no-as-needed -L. -linner"
            " '-Wl,-rpath,$ORIGIN' -o libold.so",
        ),
    ],
    ids=["archive", "shared", "dependency"],
)
def test_a_library_from_an_earlier_crashtest_cc_must_be_rebuilt(name, command, tmp_path):
    (tmp_path / "old.c").write_text(
        'const char mark[] = "crashtest hooked: old.c";\n'
        "void crashtest_old_hook(void);\nvoid f(void) { crashtest_old_hook(); }\n"
    )
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    manifest = slots("library", "project/writer.c", libs=tuple(tmp_path.glob("libold.*")))
    with pytest.raises(CannotTestError, match=f"{name} was built by an earlier .* Rebuild it"):
        build_target(manifest)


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
