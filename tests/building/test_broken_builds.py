"""What is wrong with a build is never passed over: not as a skip, nor as a check left out."""

import subprocess

import pytest
from support.command import write_slots

from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.building.build import build_target
from crashtest.config.manifest import read_manifest

HINT = 'install_hint = "apt-get install libabsent-dev"\n'
HIDDEN = '__attribute__((visibility("hidden")))'
REALLOC = "long ct_realloc(long ref, long size) { return 0; }"


def build(folder, files, settings=""):
    """The slots, with the further `files`. Those whose names start with "more" are sources."""
    path = write_slots(folder, settings=settings) / "target.toml"
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    more = "".join(f', "{name}"' for name in files if name.startswith("more"))
    path.write_text(path.read_text().replace('"slots.c"', f'"slots.c"{more}'))
    return build_target(read_manifest(path))


@pytest.mark.parametrize(
    ("files", "settings"),
    [
        ({"more.c": "#include <absent.h>"}, ""),
        ({"more.c": "#include <absent/base.hpp>"}, ""),
        ({}, 'libs = ["absent"]'),
        ({}, 'libs = ["absent"]\ncflags = ["-Lbuild"]'),
    ],
)
def test_a_missing_package_is_unavailable(files, settings, tmp_path):
    with pytest.raises(UnavailableError, match=r"without .*absent.* It needs: apt-get"):
        build(tmp_path, files, HINT + settings)


@pytest.mark.parametrize(
    ("files", "settings"),
    [
        ({"more.c": '#include "renamed.h"'}, ""),
        ({"more.c": "#include <mine/renamed.h>", "mine/other.h": ""}, ""),
        ({"more.c": "#include <moved.h>", "old/moved.h": ""}, ""),
        ({"more.c": "#include <made.h>"}, 'cflags = ["-Ibuild"]'),
        ({"more.c": "#error No such file or directory"}, ""),
        ({"more.c": "#include <absent.h>", "more2.c": "nonsense"}, ""),
        ({}, 'cflags = ["-include", "renamed.h"]'),
        ({}, 'libs = ["mine"]\ncflags = ["-Lbuild"]'),
        ({}, 'cflags = ["-Wl,--version-script=renamed.map"]'),
    ],
)
def test_a_broken_build_is_an_error_whatever_the_hint(files, settings, tmp_path):
    with pytest.raises(CannotTestError, match="the build failed") as raised:
        build(tmp_path, files, HINT + settings)
    assert not isinstance(raised.value, UnavailableError)


@pytest.mark.parametrize(
    ("files", "settings", "words"),
    [
        ({"more.cpp": REALLOC}, "", "ct_realloc has a mangled name"),
        ({"more.cpp": "namespace v2 { void ct_checkpoint() {} }"}, "", "ct_checkpoint has a mangl"),
        ({"more.cpp": "long ct_lost() { return 0; }"}, 'kind = "structure"', "ct_lost has a mangl"),
        ({"more.c": f"{HIDDEN} {REALLOC}"}, "", "ct_realloc has hidden visibility"),
        (
            {"more.c": REALLOC, "own.map": "{ local: ct_realloc; };"},
            'cflags = ["-Wl,--version-script=own.map"]',
            "ct_realloc is not exported",
        ),
    ],
)
def test_a_function_that_cannot_be_called_is_named(files, settings, words, tmp_path):
    with pytest.raises(CannotTestError, match=words):
        build(tmp_path, files, settings)


@pytest.mark.parametrize(
    ("library", "command", "words"),
    [
        ("libown.a", "gcc -c own.c && ar rc libown.a own.o", "is in libown.a, but is not"),
        ("libown.so", "gcc -shared -fvisibility=hidden own.c -o libown.so", "has hidden visib"),
    ],
)
def test_one_in_a_library_is_named_too(library, command, words, tmp_path):
    (tmp_path / "own.c").write_text(REALLOC)
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    with pytest.raises(CannotTestError, match=f"ct_realloc {words}"):
        build(tmp_path, {}, f'libs = ["./{library}"]\ncflags = ["-Wl,--exclude-libs,ALL"]')


def test_a_targets_own_helpers_may_have_such_names(tmp_path):
    helpers = "__attribute__((used)) static void ct_begin() {}\nvoid ct_get() {}"
    wrapped = "namespace inner { void ct_check() {} void ct_write_something() {} }"
    assert build(tmp_path, {"more.cpp": f"{helpers}\n{wrapped}"}).library.exists()
