"""The flushes in a library are seen, however it gets linked."""

import subprocess

import pytest
from support.command import FLUSH_ON_ALLOCATION, MARK_AS_USED, line_of, write_slots
from support.forms import X86_ONLY
from support.planting import run

from crashtest.config.manifest import read_manifest

pytestmark = X86_ONLY
FLUSHING = 'void inner(void *word) { __asm__ volatile("clwb (%0); sfence" : : "r"(word)); }'
SOURCES = {
    "inner.c": FLUSHING,
    "outer.c": "void inner(void *); void outer(void *word) { inner(word); }",
    "libscript.so": "INPUT(-linner)",
}
HERE = '"-L.", "-Wl,-rpath,{folder}"'
WAYS = {
    "cflags": ("inner", f'cflags = [{HERE}, "-linner"]'),
    "linker flag": ("inner", f'cflags = [{HERE}, "-Wl,-l:libinner.so"]'),
    "script": ("inner", f'cflags = [{HERE}]\nlibs = ["script"]'),
    "dependency": ("outer", 'libs = ["./libouter.so"]'),
    "archive": ("inner", 'cflags = ["-L.", "-lstatic"]'),
    "variable": (
        "inner",
        'cflags = ["-L.", "-linner"]\nenv = {{ LD_LIBRARY_PATH = "{folder}" }}',
    ),
}


def make_libraries(folder, sources):
    for name, text in sources.items():
        (folder / name).write_text(text)
    commands = (
        "gcc -fPIC -c inner.c && ar rcs libstatic.a inner.o && gcc -shared inner.o -o libinner.so"
        " && gcc -fPIC -shared outer.c -L. -linner '-Wl,-rpath,$ORIGIN' -o libouter.so"
    )
    subprocess.run(commands, shell=True, cwd=folder, check=True)


def write_target(folder, way):
    function, settings = WAYS[way]
    call = f"void {function}(void *); {function}(&heap->used[slot]);"
    write_slots(folder, {FLUSH_ON_ALLOCATION: call}, settings.format(folder=folder))


def result_in(folder):
    manifest = read_manifest(folder / "target.toml")
    return run(manifest, "evict", ["disjoint"], workloads=1, steps=3, crashes=1)


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libraries")
    make_libraries(folder, SOURCES)
    return folder


@pytest.mark.parametrize("way", WAYS)
def test_its_flush_counts(way, libraries):
    write_target(libraries, way)
    result = result_in(libraries)
    assert result.properties == {"disjoint": "held"} and result.exhaustive


@pytest.mark.parametrize("way", ["archive", "dependency"])
def test_a_library_that_has_changed_is_looked_at_again(way, tmp_path):
    make_libraries(tmp_path, {**SOURCES, "inner.c": "void inner(void *word) {}"})
    write_target(tmp_path, way)
    (violation,) = result_in(tmp_path).violations
    assert line_of(MARK_AS_USED) in violation.lost
    make_libraries(tmp_path, SOURCES)
    assert result_in(tmp_path).properties == {"disjoint": "held"}
