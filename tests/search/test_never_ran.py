"""A pass names the stores to the heap, the flushes and the fences that never ran."""

import os
import re
import subprocess

import pytest
from support.command import CHECK_PASSES, MARK_AS_USED, write_slots, write_unflushed_slots

from crashtest.base.coverage import NeverRan, Place
from crashtest.base.directories import NATIVE, cache_directory
from crashtest.building import translations
from crashtest.building.translating.inventory import destination_of_writer
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.output.coverage_report import never_ran_lines
from crashtest.output.text_report import format_summary
from crashtest.search.runner import questions, run_target

pytestmark = pytest.mark.skipif(not translations.IS_POSSIBLE, reason="needs the translator")

HELPERS = """#include <errno.h>
#include <stdlib.h>
static int totals[4];
static __attribute__((noipa)) void count(int *counts, int is_rare) {
    counts[0]++;
    if (is_rare) {
        counts[3] = 7; /* elsewhere */
    }
}
static __attribute__((noipa)) void set(uint64_t *word, uint64_t value) {
    *word = value;
}
void never_called(void) {
    heap->root = 3; /* unreachable */
    persist(&heap->root); /* out of reach */
}
static ct_ref ref_of("""
RARE_BRANCH = """count(totals, getenv("RARE") != NULL);
            set(&heap->used[slot], 2);
            heap->used[slot] = 1;
            if (getenv("RARE")) {
                volatile int local[4];
                local[slot % 4] = 1; /* stack */
                ((volatile int *)totals)[slot % 4] = 1; /* global */
                errno = EAGAIN; /* errno */
                set(&heap->used[slot], 1); /* call */
                *(volatile uint64_t *)&heap->used[slot] = 1; /* store */
                persist(&heap->used[0]); /* flush */
            }"""
EDITS = {MARK_AS_USED: RARE_BRANCH, "static ct_ref ref_of(": HELPERS}


def result_of(folder):
    manifest = find_target(folder)
    options = Options(workloads=1, steps=4, jobs=1, crashes=1, survey_rounds=1, failures=1)
    (result,) = run_target(manifest, questions(manifest, (), ()), options)
    return result


def marked(folder, result):
    """Each place, by the comment on its line."""
    rows = (folder / "slots.c").read_text().splitlines()
    return [
        (rows[place.line - 1].rpartition("/* ")[2].removesuffix(" */"), place.kind)
        for place in result.never_ran.places
    ]


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_only_the_heap_counts_and_the_surest_places_come_first(level, tmp_path):
    result = result_of(write_slots(tmp_path, EDITS, f'cflags = ["{level}"]'))
    places = marked(tmp_path, result)
    assert places[:4] == [
        ("store", "store"),
        ("flush", "fence"),
        ("flush", "flush"),
        ("call", "store"),
    ]
    assert {comment for comment, _ in places[4:]} == {"unreachable", "out of reach"}
    first = result.as_json()["never_ran"]["places"][0]
    assert first | {"line": 0} == {
        "file": "slots.c",
        "line": 0,
        "kind": "store",
        "function": "ct_alloc",
    }
    line = first["line"]
    assert f"Never ran: store slots.c:{line}, flush slots.c:{line + 1}," in format_summary(result)


WRITING_CALLS = """heap->used[slot] = 1;
            const char *rare = getenv("RARE");
            if (rare) {
                char local[64];
                strcpy((char *)heap->used, rare); /* strcpy */
                slot += pwrite(rare[1], rare, 8, 64); /* pwrite */
                slot += pread(rare[2], heap->used, 8, 64); /* pread */
                slot += pread(rare[3], local, 8, 64); /* to the stack */
                strcpy(local + 8, rare); /* to the stack */
                slot += atoi(local);
            }"""


@pytest.mark.parametrize("flags", ['"-O0"', '"-O2", "-D_FORTIFY_SOURCE=2"'])
def test_a_call_that_would_write_to_the_heap_is_a_store(flags, tmp_path):
    headers = "#include <stdlib.h>\n#include <string.h>\nstatic ct_ref ref_of("
    edits = {MARK_AS_USED: WRITING_CALLS, "static ct_ref ref_of(": headers}
    result = result_of(write_slots(tmp_path, edits, f"cflags = [{flags}]"))
    assert marked(tmp_path, result) == [(name, "store") for name in ("strcpy", "pwrite", "pread")]


def test_each_intercepted_function_of_memory_or_transfers_is_a_writer_unless_it_only_reads():
    tables = (NATIVE / "intercept" / f"libc_{name}.c" for name in ("memory", "transfers"))
    names = [name for path in tables for name in re.findall(r'\{"(\w+)", ', path.read_text())]
    assert {name for name in names if destination_of_writer(name.encode()) is None} == {
        *("memcmp", "bcmp", "memchr", "strlen", "strnlen"),
        *("strcmp", "strncmp", "strchr", "strrchr"),
    }


def test_what_ran_is_not_named_even_if_only_recoveries_ran_it(tmp_path):
    in_check = "*(volatile ct_ref *)&heap->root = heap->root;\npersist(&heap->root);\nreturn NULL;"
    write_slots(tmp_path, {**EDITS, CHECK_PASSES: in_check}, 'env = { RARE = "1" }')
    places = marked(tmp_path, result_of(tmp_path))
    assert {comment for comment, _ in places} == {"unreachable", "out of reach"}


def test_nothing_is_said_if_everything_ran_or_the_run_failed(tmp_path):
    passed = result_of(write_slots(tmp_path / "sound"))
    failed = result_of(write_unflushed_slots(tmp_path / "faulty"))
    assert passed.as_json()["never_ran"] == {"places": [], "unknown": []}
    assert failed.violations
    assert "never_ran" not in failed.as_json()
    assert "ever ran" not in format_summary(passed) + format_summary(failed)


def test_a_library_without_lines_is_named_if_it_stores_to_the_heap(tmp_path):
    edits = {MARK_AS_USED: "void mark(void *), idle(void); idle(); mark(&heap->used[slot]);"}
    write_slots(tmp_path, edits, 'libs = ["libmark.so", "libidle.so"]')
    for name, text in {"mark": "(long *word) { *word = 1; }", "idle": "(void) {}"}.items():
        command = ["gcc", "-shared", "-xc", "-", "-o", f"lib{name}.so"]
        subprocess.run(command, input=os.fsencode(f"void {name}{text}"), cwd=tmp_path, check=True)
    assert "what never ran is unknown for libmark.so." in format_summary(result_of(tmp_path))


def test_a_summary_names_five_lines_and_counts_the_rest():
    places = [Place("src/a.c", line, kind, "f") for line in range(7) for kind in ("fence", "flush")]
    assert never_ran_lines(NeverRan(tuple(places))) == [
        "Never ran: flush a.c:0, flush a.c:1, flush a.c:2, flush a.c:3, flush a.c:4, and 2 more. "
        "See --coverage."
    ]


def test_pytest_names_what_none_of_a_targets_tests_ran(pytester, monkeypatch):
    monkeypatch.setenv("CRASHTEST_CACHE", str(cache_directory()))  # pytester moves the home
    branches = "".join(
        f"if (size == {size}) {{\n*(volatile char *)heap->slots[slot] = {size};\n}}\n"
        for size in (101, 102, 103)
    )
    folder = write_slots(pytester.path / "slots", {MARK_AS_USED: branches + MARK_AS_USED})
    pytester.makepyfile("""
        import pytest
        from crashtest.scenario import Scenario

        @pytest.mark.parametrize("size", [101, 103])
        def test_slots(crash, size):
            s = Scenario()
            s.free(s.alloc(size))
            (result,) = crash.check("./slots", property="durable", workload=s, crashes=1)
            assert len(result.never_ran.places) == 2
    """)
    outcome = pytester.runpytest_subprocess()
    outcome.assert_outcomes(passed=2)
    line = (folder / "slots.c").read_text().split("= 102;")[0].count("\n") + 1
    outcome.stdout.fnmatch_lines([f"slots. Never ran: store slots.c:{line}. See --coverage."])
