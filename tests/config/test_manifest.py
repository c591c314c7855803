"""Manifests: every key, the ways in which people write them, and what is said of a wrong one."""

import codecs
import dataclasses
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.vocabulary import PROPERTIES
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.manifest import MAX_MANIFEST_BYTES, Manifest, read_manifest

SOURCES = 'sources = ["adapter.c"]\n'
CLEAN = """\
format = 1
name = "caf\u00e9"
description = "Mine"
sources = ["adapter.c", "src/*.c"]  # C or C++
include = ["include"]
cflags = ["-DNDEBUG", "-O1"]
libs = ["pmemobj", "build/libmine.a"]
compiler = "clang"
install_hint = "apt-get install libpmemobj-dev"
heap_size = "8 MiB"
max_size = "4 KiB"
threads = 4
collector = true
redirect = "/mnt/pmem"
timeout = 1.5
memory_limit = "2 GiB"

[env]
PMEM_IS_PMEM_FORCE = "1"

[promises]
kill = ["recovers", "durable", "disjoint", "leak-free"]
kill-evict = ["recovers"]
"""
NOT_KEYS = ("path", "commands", "declared_threads", "has_own_promises")
KEYS = [field.name for field in dataclasses.fields(Manifest) if field.name not in NOT_KEYS]


def lay_out(folder):
    for name in ("adapter.c", "src/b.c", "src/a.c", "src/deep/c.cpp", "src/a.h", "build/libmine.a"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    (folder / "include").mkdir()
    return folder


@pytest.fixture
def folder(tmp_path):
    return lay_out(tmp_path / "mine")


def read(folder, contents):
    path = folder / "target.toml"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return read_manifest(path)


def refusal(folder, contents):
    with pytest.raises(CannotTestError) as caught:
        read(folder, contents)
    assert str(caught.value).startswith(f"{folder / 'target.toml'}: ")
    return str(caught.value)


def meaning_of_clean(folder):
    return Manifest(
        path=folder / "target.toml",
        name="caf\u00e9",
        description="Mine",
        sources=(folder / "adapter.c", folder / "src/a.c", folder / "src/b.c"),
        include=(folder / "include",),
        cflags=("-DNDEBUG", "-O1"),
        libs=("pmemobj", folder / "build/libmine.a"),
        compiler="clang",
        install_hint="apt-get install libpmemobj-dev",
        heap_size=8 << 20,
        max_size=4096,
        threads=4,
        collector=True,
        redirect="/mnt/pmem",
        timeout=1.5,
        memory_limit=2 << 30,
        env={"PMEM_IS_PMEM_FORCE": "1"},
        promises={
            "kill": ("recovers", "durable", "disjoint", "leak-free"),
            "kill-evict": ("recovers",),
        },
    )


def test_every_key_is_read(folder):
    assert read(folder, CLEAN) == meaning_of_clean(folder)


def test_only_sources_is_required(folder):
    manifest = read(folder, SOURCES)
    assert (manifest.name, manifest.threads, manifest.heap_size) == ("mine", 1, 8 << 20)
    assert manifest.promises == dict.fromkeys(("restart", "kill", "evict"), PROPERTIES)


SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "UTF-16 LE": codecs.BOM_UTF16_LE + CLEAN.encode("utf-16-le"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 LE, unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16 BE, unmarked": CLEAN.encode("utf-16-be"),
    "UTF-16 and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-32": CLEAN.encode("utf-32"),
}


@pytest.mark.parametrize("contents", SAVED.values(), ids=SAVED)
def test_how_it_is_saved_changes_nothing(folder, contents):
    assert read(folder, contents) == meaning_of_clean(folder)


SIZES = ['"8MiB"', '"8 mib"', "8388608", '"8388608"', "8_388_608", '"8M"', '"8 MB"', '"8192 KiB"']
SIZES += ['"0.0078125 GiB"', '" 8\u00a0MiB "', '"8388608 bytes"', "0x800000"]
SPELLINGS = [
    *(('"8 MiB"', size) for size in SIZES),
    *(('"leak-free"', name) for name in ('"Leak_Free"', '"LEAK-FREE"', '" leak free "')),
    ("kill-evict =", "Kill_Evict ="),
    ("heap_size", "Heap-Size"),
    ("[promises]", "[Promises]"),
    ('["recovers"]', '"recovers"'),
    ('"recovers", "durable"', '"durable", "recovers", "durable"'),
    ('["include"]', '"include"'),
    ('["-DNDEBUG", "-O1"]', '"-DNDEBUG  -O1"'),
    ('"pmemobj"', '"-lpmemobj"'),
    ('"src/*.c"', r"'src\*.c'"),
    ('"src/*.c"', '"./src/*", "adapter.c"'),
    ("threads = 4", 'threads = "4"'),
    ("1.5", '"1.5 s"'),
    ('"/mnt/pmem"', '"/mnt/pmem/"'),
    ('FORCE = "1"', "FORCE = 1"),
    ('FORCE = "1"', "FORCE = true"),
]


@pytest.mark.parametrize(("clean", "written"), SPELLINGS)
def test_how_it_is_spelled_changes_nothing(folder, clean, written):
    assert CLEAN.count(clean) == 1
    assert read(folder, CLEAN.replace(clean, written)) == meaning_of_clean(folder)


@pytest.mark.parametrize("name", ["mes allocateurs \u00e9t\u00e9", "copy [2] *"])
def test_the_name_of_its_folder_changes_nothing(tmp_path, name):
    folder = lay_out(tmp_path / name)
    assert read(folder, CLEAN) == meaning_of_clean(folder)


def test_a_double_star_reaches_into_subfolders(folder):
    sources = read(folder, 'sources = "src/**/*"').sources
    assert [path.name for path in sources] == ["a.c", "b.c", "c.cpp"]


MISTAKES = [
    ('heapsize = "8 MiB"', 'unknown key "heapsize". Did you mean "heap_size"?'),
    ("thread = 2", 'Did you mean "threads"?'),
    ("zzz = 2", 'unknown key "zzz". Choose from: format, name'),
    ('[promises]\nevikt = ["durable"]', 'unknown fault "evikt". Did you mean "evict"?'),
    ('[promises]\nkill = ["leakfre"]', 'unknown property "leakfre". Did you mean "leak-free"?'),
    ("[promises]\nkill = []\nKill = []", '"kill" is given twice'),
    ("threads = 1\nThreads = 2", '"threads" is given twice'),
    ('promises = ["kill"]', "promises: expected a table"),
    ("[env]\nthreads = 2", '"threads" is under [env]. Move it above'),
    ('[env]\n"A=B" = "1"', "cannot be the name of an environment variable"),
    ("heap_size = 8 MiB", "line 2"),
    ("name = mine", "Text goes in straight quotes.\n  name = mine"),
    ("name = \u201cmine\u201d", "Text goes in straight quotes."),
    ("name = 3", "name: expected text in quotes, not 3"),
    ('name = " "', "name: expected 1 to 100 characters"),
    ('cflags = ["-D\\u0000"]', "cflags: expected text"),
    ('cflags = "-DA=\'b"', "cflags: No closing quotation"),
    ('heap_size = "big"', 'heap_size: expected a size such as "8 MiB"'),
    ("heap_size = -1", "heap_size: expected a size"),
    ("heap_size = 4095", "outside the limits, 4 KiB to 256 GiB"),
    ('heap_size = "257 GiB"', "outside the limits, 4 KiB to 256 GiB"),
    ("max_size = 15", "max_size: 15 is outside the limits, 16 bytes to"),
    ('memory_limit = "1 MiB"', "outside the limits, 16 MiB to"),
    ("threads = 0", "threads: expected a whole number from 1"),
    ("threads = true", "threads: expected a whole number from 1"),
    ("timeout = 3601", "timeout: expected seconds, from 0.05 to 3600"),
    ("timeout = nan", "timeout: expected seconds"),
    ('collector = "yes"', "collector: expected true or false"),
    ('redirect = "/"', "redirect: expected a directory"),
    ("format = 2", "this version reads format 1, not 2"),
    ('include = ["nowhere"]', "include: there is no directory"),
    ('libs = ["libnone.so.1"]', "libnone.so.1. Build it first"),
]


@pytest.mark.parametrize(("line", "message"), MISTAKES, ids=[line for line, _ in MISTAKES])
def test_a_mistake_is_named(folder, line, message):
    assert message in refusal(folder, SOURCES + line)


UNREADABLE = {
    "empty": ("", '"sources" is missing'),
    "no sources": ("sources = []", "it needs at least the adapter"),
    "no such source": ('sources = ["adaptor.c"]', '"adaptor.c" matches no C, C++ or assembly file'),
    "only a header": ('sources = ["src/a.h"]', "matches no C"),
    "Latin-1": (CLEAN.encode("latin-1"), "line 2 is not UTF-8"),
    "too large": (SOURCES + "#" * MAX_MANIFEST_BYTES, "at most 1 MiB"),
    "too deep": ("sources = " + "[" * 5000, "too deeply nested"),
    "a long decimal": (SOURCES + "threads = " + "9" * 5000, "too long"),
    "a long hexadecimal": (SOURCES + "heap_size = 0x" + "f" * 5000, ""),
    "a long file name": (f'sources = "{"a" * 5000}.c"', "too long"),
}


@pytest.mark.parametrize(("contents", "message"), UNREADABLE.values(), ids=UNREADABLE)
def test_an_unreadable_manifest_is_refused(folder, contents, message):
    assert message in refusal(folder, contents)


def test_a_link_that_leads_to_itself_is_refused(folder):
    (folder / "loop").symlink_to("loop")
    assert "include: a symbolic link" in refusal(folder, SOURCES + 'include = ["loop"]')


def test_the_limits_themselves_are_allowed(folder):
    assert read(folder, SOURCES + "heap_size = 4096").heap_size == 4096
    assert read(folder, SOURCES + 'heap_size = "256 GiB"').heap_size == 256 << 30
    assert read(folder, SOURCES.ljust(MAX_MANIFEST_BYTES, "#")).name == "mine"


def test_a_target_may_support_more_threads_than_are_used(folder):
    assert read(folder, SOURCES + "threads = 128").threads == 8


SCALARS = st.booleans() | st.integers() | st.text(st.characters(codec="ascii", max_codepoint=126))
VALUES = (SCALARS | st.lists(SCALARS, max_size=3)).map(json.dumps)
VALUES |= st.sampled_from(["inf", "1979-05-27", "{}", "{ kill = 1 }", "[[]]", "1e300"])


def test_any_value_is_read_or_refused_by_its_key(folder):
    @given(st.sampled_from([key for key in KEYS if key != "sources"]), VALUES)
    def check(key, value):
        try:
            assert read(folder, f"{SOURCES}{key} = {value}").sources == (folder / "adapter.c",)
        except CannotTestError as error:
            assert f"target.toml: {key}: " in str(error)

    check()


def test_any_bytes_are_refused_in_words(folder):
    @given(st.sampled_from([b"", codecs.BOM_UTF16_LE, codecs.BOM_UTF32_BE]), st.binary())
    def check(mark, contents):
        refusal(folder, mark + contents)

    check()


def test_a_target_is_a_folder_or_a_manifest(folder):
    expected = read(folder, SOURCES)
    (folder / "other.toml").write_text(SOURCES)
    assert find_target(str(folder)) == find_target("mine/target.toml", folder.parent) == expected
    assert find_target("other.toml", folder).name == "other"


def test_a_bare_name_is_the_built_in_and_a_path_is_the_folder(tmp_path):
    mine = read(lay_out(tmp_path / "gc"), SOURCES)
    assert find_target("GC", tmp_path).path == built_in_paths()["gc"]
    assert find_target("./gc", tmp_path) == mine


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("undolg", 'unknown target "undolg". Did you mean "undolog"?'),
        ("", 'unknown target ""'),
        ("src", "holds no target.toml"),
        ("adapter.c", "is not a .toml manifest"),
        ("missing.toml", "there is no manifest or folder"),
    ],
)
def test_a_wrong_target_is_explained(folder, argument, message):
    with pytest.raises(CannotTestError) as caught:
        find_target(argument, folder)
    assert message in str(caught.value)
