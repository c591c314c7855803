"""A library with flushes that have no hooks is found and named, however it gets linked."""

import subprocess

import pytest
from support.command import FLUSH_ON_ALLOCATION, TINY, crashtest, write_slots
from support.forms import X86_ONLY

from crashtest.building.build import build_target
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
    "cflags": ("inner", f'cflags = [{HERE}, "-linner"]', "libinner.so"),
    "linker flag": ("inner", f'cflags = [{HERE}, "-Wl,-l:libinner.so"]', "libinner.so"),
    "script": ("inner", f'cflags = [{HERE}]\nlibs = ["script"]', "libinner.so"),
    "dependency": ("outer", 'libs = ["./libouter.so"]', "libinner.so"),
    "archive": ("inner", 'cflags = ["-L.", "-lstatic"]', "libstatic.a"),
    "variable": (
        "inner",
        'cflags = ["-L.", "-linner"]\nenv = {{ LD_LIBRARY_PATH = "{folder}" }}',
        "libinner.so",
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
    function, settings, _ = WAYS[way]
    call = f"void {function}(void *); {function}(&heap->used[slot]);"
    write_slots(folder, {FLUSH_ON_ALLOCATION: call}, settings.format(folder=folder))


@pytest.mark.parametrize("way", WAYS)
def test_it_is_refused_by_name(way, tmp_path):
    make_libraries(tmp_path, SOURCES)
    write_target(tmp_path, way)
    done = crashtest("run", ".", *TINY, cwd=tmp_path)
    assert done.returncode == 2, done.stdout
    assert f"{WAYS[way][2]} has flush instructions that cannot be seen" in done.stderr


@pytest.mark.parametrize("way", ["archive", "dependency"])
def test_a_library_that_has_changed_is_looked_at_again(way, tmp_path):
    make_libraries(tmp_path, {**SOURCES, "inner.c": "void inner(void *word) {}"})
    write_target(tmp_path, way)
    manifest = read_manifest(tmp_path / "target.toml")
    first = build_target(manifest)
    assert not first.hidden_flushes and build_target(manifest) == first
    make_libraries(tmp_path, SOURCES)
    assert build_target(manifest).hidden_flushes.name == WAYS[way][2]
