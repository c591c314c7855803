"""The code that is tested is the code that ships: it cannot tell that a sanitizer hooks it."""

import dataclasses
import re
import shutil

import pytest
from support.command import (
    MARK_AS_USED,
    SMALL,
    crashtest,
    line_of,
    results_of,
    violations_of,
    write_slots,
)
from support.forms import X86_ONLY
from support.planting import run

from crashtest.config.catalog import find_target

NAMES = [name for name in ("gcc", "clang", "clang-19", "clang-22") if shutil.which(name)]
CLANGS = [name for name in NAMES if name != "gcc"]
FLUSH = "persist(&heap->used[slot]); /* taken */"

FEATURE_TESTS = """\
#ifndef __has_feature
#define __has_feature(name) 0
#define __has_extension(name) 0
#elif defined __clang__ && !__has_extension(c_static_assert)
#error another feature was lost
#endif
#if __has_feature(thread_sanitizer) || __has_extension(__thread_sanitizer__) || __SANITIZE_THREAD__
#include "sanitized.h"
#else
#include "shipped.h"
#endif
#define SAME(a, b) ((a) == (b))
int in_an_expression[__has_feature(thread_sanitizer) ? -1 : FORCED];
int store(int *word) {
    int unused;
    *word = 1;
    return SAME(word, word);
}
"""
# Stands in for gcc 14, which has feature tests too.
NEWER_GCC = """\
#!/bin/sh
case "$*" in *-fsanitize=thread*) on=1 ;; *) on=0 ;; esac
exec gcc "-D__has_feature(name)=$on" "-D__has_extension(name)=$on" "$@"
"""


@pytest.mark.parametrize("source", ["heap.c", "heap.cpp"])
@pytest.mark.parametrize("compiler", [*NAMES, "./newer-gcc"])
def test_cc_hides_the_sanitizer_and_nothing_else(compiler, source, tmp_path):
    files = {source: FEATURE_TESTS, "newer-gcc": NEWER_GCC, "forced.h": "enum { FORCED = 1 };\n"}
    for name, text in {**files, "shipped.h": "", "sanitized.h": "#error sanitized\n"}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "newer-gcc").chmod(0o755)
    arguments = ("cc", "-Wall", "-MMD", "-include", "forced.h", "-S", source)
    done = crashtest(*arguments, cwd=tmp_path, env={"CRASHTEST_CC": compiler})
    assert done.returncode == 0, done.stderr
    (warning,) = (line for line in done.stderr.splitlines() if "warning:" in line)
    assert warning.startswith(f"{source}:15:9:") and "unused" in warning
    needed = (tmp_path / "heap.d").read_text().split()
    assert needed[:2] == ["heap.s:", source] and "shipped.h" in needed
    assert "sanitized.h" not in needed
    assembly = (tmp_path / "heap.s").read_text()
    assert "__tsan_write4" in assembly and ("_Z5storePi" in assembly) == (source == "heap.cpp")


@pytest.mark.parametrize("compiler", CLANGS)
def test_a_flush_that_only_a_sanitized_build_makes_is_missed(compiler, tmp_path):
    settings = f'compiler = "{compiler}"'
    write_slots(tmp_path, {FLUSH: f"if (__has_feature(thread_sanitizer)) {FLUSH}"}, settings)
    done = crashtest("run", ".", "--property", "disjoint", *SMALL, "--json", cwd=tmp_path)
    (found,) = violations_of(done)
    assert line_of(MARK_AS_USED) in found["lost"]


@X86_ONLY
@pytest.mark.parametrize(
    ("compiler", "attribute"),
    [(name, 'no_sanitize("thread")') for name in NAMES]
    + [(name, "disable_sanitizer_instrumentation") for name in CLANGS],
)
def test_a_function_that_opts_out_is_still_followed(compiler, attribute, tmp_path):
    edits = {
        f"{start}(": f"__attribute__(({attribute})) {start}("
        for start in ("ct_ref ct_alloc", "void ct_walk")
    }
    arguments = ("run", ".", "--property", "disjoint", *SMALL, "--json")
    write_slots(tmp_path, edits, f'compiler = "{compiler}"')
    (result,) = results_of(crashtest(*arguments, cwd=tmp_path), 0)
    assert result["exhaustive"] and not re.search("Slower|Sampled", str(result["notes"]))
    write_slots(tmp_path, {**edits, FLUSH: ""}, f'compiler = "{compiler}"')
    (found,) = violations_of(crashtest(*arguments, cwd=tmp_path))
    assert line_of(MARK_AS_USED) in found["lost"]


@pytest.mark.parametrize("compiler", CLANGS)
def test_a_merged_store_does_not_count_as_a_load(compiler):
    manifest = dataclasses.replace(find_target("gc-rel"), compiler=compiler)
    assert run(manifest, "evict", workloads=1, steps=4, crashes=1).exhaustive
