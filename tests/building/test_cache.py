"""A damaged entry of the cache is made again, and a sound one is not."""

import os
import shutil
import subprocess
import time

import pytest
from support.command import TINY, crashtest, write_slots
from support.forms import X86_ONLY

from crashtest.base.cache import cached
from crashtest.building import preprocessing
from crashtest.building.build import build_target
from crashtest.building.compiler import default_compiler, run_tool
from crashtest.building.translating import translation
from crashtest.building.translations import Translations
from crashtest.config.manifest import read_manifest
from crashtest.explaining import source_lines

DAMAGE = {
    "emptied": lambda path: path.write_bytes(b""),
    "cut short": lambda path: os.truncate(path, path.stat().st_size // 2),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "removed": os.unlink,
}


@pytest.mark.parametrize("name", ["main", "other", "seal"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_any_damage_to_any_file_of_an_entry_is_mended_once(damage, name, tmp_path, monkeypatch):
    monkeypatch.setenv("CRASHTEST_CACHE", str(tmp_path))
    made = []

    def make(path):
        made.append(path)
        path.write_text("first")
        path.with_name("other").write_text("second")

    DAMAGE[damage](cached("main", [], make, beside=["other"]).with_name(name))
    for _ in range(2):
        path = cached("main", [], make, beside=["other"])
    assert (path.read_text(), path.with_name("other").read_text()) == ("first", "second")
    assert len(made) == 2


def test_a_run_gets_over_garbage_in_every_file(tmp_path):
    """The worker alone is spared, since it takes long to build."""
    cache = tmp_path / "cache"
    entry = build_target(read_manifest(write_slots(tmp_path) / "target.toml")).worker.parent
    shutil.copytree(entry, cache / "builds" / entry.name)

    def run():
        return crashtest("run", ".", *TINY, cwd=tmp_path, env={"CRASHTEST_CACHE": str(cache)})

    assert run().returncode == 0
    files = [path for path in cache.glob("builds/*/*") if path.parent.name != entry.name]
    names = {path.name for path in files}
    assert {"records.py", "code.o", "target.so", "linked.json", "translation"} <= names
    for path in files:
        if path.name != "seal":
            path.write_bytes(b"\xff\0garbage")
    assert run().returncode == 0


@X86_ONLY
def test_a_library_is_translated_once_for_each_of_its_contents(tmp_path, monkeypatch):
    monkeypatch.setenv("CRASHTEST_CACHE", str(tmp_path / "cache"))
    translate, made = translation.translate, []
    monkeypatch.setattr(translation, "translate", lambda *of: made.append(of) or translate(*of))

    def compile_to(library, number):
        (tmp_path / "f.c").write_text(f"void f(int *word) {{ *word = {number}; }}")
        subprocess.run(["gcc", "-shared", "f.c", "-o", library], cwd=tmp_path, check=True)

    def translation_of(library):
        translations = Translations()
        translations.add([library])
        return translations.by_library()[library].path

    library, copy = tmp_path / "libone.so", tmp_path / "libcopy.so"
    compile_to(library, 1)
    shutil.copy(library, copy)
    first, before = translation_of(library), library.stat()
    assert translation_of(copy) == translation_of(library) == first and len(made) == 1
    compile_to(library, 2)
    os.utime(library, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert library.stat().st_size == before.st_size
    assert translation_of(library) != first and len(made) == 2


def test_a_later_run_finds_the_source_lines_of_a_build_without_addr2line(tmp_path, monkeypatch):
    library = str(build_target(read_manifest(write_slots(tmp_path) / "target.toml")).library)
    symbols = subprocess.check_output(["nm", library], text=True)
    offsets = [int(symbols.split(" T ct_alloc\n")[0].split()[-1], 16) + 1]
    found = source_lines.lines_at(library, offsets)
    assert found[0][-1].function == "ct_alloc"
    source_lines._lines_in.cache_clear()
    monkeypatch.setattr(source_lines, "run_tool", None)
    assert source_lines.lines_at(library, offsets) == found


CHANGES = {
    "the source": "main.c",
    "a header": "last/deep/used.h",
    "a header that hides it": "first/deep/used.h",
    "one in a folder that was missing": "missing/deep/used.h",
    "one beside the source": "deep/used.h",
    "one that was only asked for": "last/other/optional.h",
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_source_is_preprocessed_again_only_after_a_change(change, tmp_path, monkeypatch):
    monkeypatch.setenv("CRASHTEST_CACHE", str(tmp_path / "cache"))
    project, runs = tmp_path / "project", []
    monkeypatch.setattr(preprocessing, "run_tool", lambda *of: runs.append(of) or run_tool(*of))
    for folder in ("first/deep", "last/deep", "last/other", "deep"):
        (project / folder).mkdir(parents=True)
    (project / "last/deep/used.h").write_text("int used;")
    (project / "main.c").write_text(
        '#include "deep/used.h"\n#if __has_include(<other/optional.h>)\nint optional;\n#endif\n'
    )

    def preprocess():
        preprocessor = preprocessing.Preprocessor(default_compiler(), project)
        return preprocessor.run(["-Imissing", "-Ifirst", "-Ilast"], project / "main.c")

    with monkeypatch.context() as patch:
        patch.setattr(preprocessing, "_SETTLED_NS", 1000 * 10**9)
        before = preprocess()
        assert preprocess() == before and len(runs) == 2  # its stamps are too young to trust
    monkeypatch.setattr(preprocessing, "_SETTLED_NS", 0)
    time.sleep(0.02)  # a tick of the file system's clock
    assert preprocess() == preprocess() == before and len(runs) == 3
    (project / CHANGES[change]).parent.mkdir(parents=True, exist_ok=True)
    (project / CHANGES[change]).write_text("int else;")
    assert preprocess() != before
