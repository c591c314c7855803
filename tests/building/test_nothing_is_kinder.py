"""Building, loading and translating a target change nothing that it does."""

import subprocess

import pytest
from support.command import CHECK_PASSES, FLUSH_ON_ALLOCATION, write_slots
from support.forms import X86_ONLY
from support.planting import run

from crashtest.base.errors import CannotTestError
from crashtest.building.build import build_target
from crashtest.config.manifest import read_manifest

pytestmark = X86_ONLY
BY_LIBRARY = {FLUSH_ON_ALLOCATION: "void outside(void *); outside(&heap->used[slot]);"}
FLUSH = 'void flush(void *word) { __asm__ volatile("clwb (%0); sfence" : : "r"(word)); }\n'
NOTHING = "void nothing(void *word) {}\n"


def shell(command, folder):
    subprocess.run(command, shell=True, cwd=folder, check=True)


def with_library(folder, source, flags=""):
    write_slots(folder, BY_LIBRARY, 'libs = ["./libown.so"]')
    (folder / "own.c").write_text(source)
    shell(f"gcc -O2 -shared -fPIC {flags} own.c -o libown.so", folder)
    return folder


def result_in(folder, name="disjoint"):
    manifest = read_manifest(folder / "target.toml")
    return run(manifest, "evict", [name], workloads=1, steps=3, crashes=1)


def verdict_in(folder):
    return result_in(folder).properties["disjoint"]


@pytest.mark.parametrize(
    ("first", "chosen", "verdict"), [("flush", "0", "broken"), ("nothing", "flush", "held")]
)
def test_what_a_constructor_stores_in_a_pointer_stays(first, chosen, verdict, tmp_path):
    source = f"""{FLUSH}{NOTHING} static void (*volatile way)(void *) = {first};
        __attribute__((constructor)) static void choose(void) {{ way = {chosen}; }}
        void outside(void *word) {{ if (way) way(word); }}"""
    assert verdict_in(with_library(tmp_path, source)) == verdict


def test_a_function_that_a_library_without_start_files_keeps_is_followed(tmp_path):
    source = """#include <sys/mman.h>
        static int (*volatile kept)(void *, size_t, int);
        __attribute__((constructor)) static void choose(void) { kept = msync; }
        void outside(void *word) { kept((void *)((long)word & -4096), 4096, MS_SYNC); }"""
    assert verdict_in(with_library(tmp_path, source, "-nostartfiles")) == "held"


def test_thread_locals_may_be_built_to_be_there_from_the_start(tmp_path):
    source = f"""{FLUSH} __thread char scratch[8192];
        void outside(void *word) {{ scratch[0]++; flush(word); }}"""
    assert verdict_in(with_library(tmp_path, source, "-ftls-model=initial-exec")) == "held"


def test_a_library_with_a_sanitizer_is_refused(tmp_path):
    with pytest.raises(CannotTestError, match="built with a sanitizer"):
        result_in(with_library(tmp_path, "void outside(int *p) { *p = 1; }", "-fsanitize=address"))


def test_the_library_that_is_named_is_the_one_that_runs(tmp_path, monkeypatch):
    soname = "-Wl,-soname,libown.so"
    sound = with_library(tmp_path / "sound", FLUSH.replace("flush", "outside"), soname)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(sound))
    broken = NOTHING.replace("nothing", "outside")
    assert verdict_in(with_library(tmp_path / "broken", broken, soname)) == "broken"
    (sound / "libown.so").rename(sound / "libown.so.1")
    with pytest.raises(CannotTestError, match="another file would be loaded"):
        result_in(with_library(tmp_path / "other", broken, f"{soname}.1"))


def test_a_flush_of_an_address_that_is_not_mapped_dies(tmp_path):
    write_slots(tmp_path, {CHECK_PASSES: "persist(NULL); return NULL;"})
    (violation,) = result_in(tmp_path, "recovers").violations
    assert "died of SIGSEGV" in violation.cause


def test_libpmem_takes_a_plain_mapping_for_no_persistent_memory(tmp_path):
    call = f"int pmem_is_pmem(void *, size_t); if (pmem_is_pmem(heap, 8)) {FLUSH_ON_ALLOCATION}"
    write_slots(tmp_path, {FLUSH_ON_ALLOCATION: call}, 'libs = ["pmem"]\ninstall_hint = "libpmem"')
    assert verdict_in(tmp_path) == "broken"


def test_a_file_that_only_the_assembler_reads_is_read_anew(tmp_path):
    write_slots(tmp_path, BY_LIBRARY)
    manifest = tmp_path / "target.toml"
    manifest.write_text(manifest.read_text().replace('"slots.c"', '"slots.c", "outside.S"'))
    function = '.globl outside\n.type outside, @function\noutside:\n.include "body.inc"\nret\n'
    (tmp_path / "outside.S").write_text(function)
    for body, verdict in [("clwb (%rdi)\nsfence\n", "held"), ("sfence\n", "broken")]:
        (tmp_path / "body.inc").write_text(body)
        assert verdict_in(tmp_path) == verdict


def test_a_profile_that_is_not_found_is_an_error(tmp_path):
    write_slots(tmp_path, settings='compiler = "gcc"\ncflags = ["-fprofile-use"]')
    with pytest.raises(CannotTestError, match="missing-profile"):
        result_in(tmp_path)


def test_what_the_flags_hide_stays_hidden_and_the_adapter_does_not(tmp_path):
    edits = {"void *ct_addr(": "int helper(void) { return 1; }\nvoid *ct_addr("}
    write_slots(tmp_path, edits, 'cflags = ["-fPIC", "-fvisibility=hidden"]')
    library = build_target(read_manifest(tmp_path / "target.toml")).library
    exported = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
    assert "ct_addr" in exported and "helper" not in exported
