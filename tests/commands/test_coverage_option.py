"""`--coverage` lists what never ran, and changes nothing else about a run."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.command import (
    CHECK_PASSES,
    MARK_AS_USED,
    SMALL,
    crashtest,
    results_of,
    write_slots,
    write_unflushed_slots,
)

from crashtest.base.coverage import Coverage, Flush, merge
from crashtest.base.directories import cache_directory

RARE_BRANCH = """if (getenv("RARE")) {
        *(volatile uint64_t *)heap->used |= 0; /* rare */
        persist(&heap->used[0]);
    }
    return NULL;"""
WITH_RARE_BRANCH = {CHECK_PASSES: RARE_BRANCH, "<stdio.h>": "<stdio.h>\n#include <stdlib.h>"}


def number_of(text, path):
    return path.read_text().split(text)[0].count("\n") + 1


def covered(folder, *options, env=None):
    done = crashtest("run", ".", *SMALL, "--coverage", "--json", *options, cwd=folder, env=env)
    return results_of(done, 0)[0]


def missed_numbers(result, name="slots.c"):
    stretches = result["coverage"]["missed_lines"].get(name, [])
    return {number for first, last in stretches for number in range(first, last + 1)}


def test_a_branch_that_never_ran_is_in_the_text_the_lcov_file_and_the_page(tmp_path):
    write_slots(tmp_path, WITH_RARE_BRANCH, 'name = "<b>slots"')
    source = (tmp_path / "slots.c").rename(tmp_path / "<i>.c")
    manifest = tmp_path / "target.toml"
    manifest.write_text(manifest.read_text().replace("slots.c", source.name))
    rare = number_of("/* rare */", source)
    done = crashtest("run", ".", *SMALL, "--lcov", "out/lcov", "--html", "page", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    places = f"{rare}-{rare + 1}; flushes {rare + 1}; fences {rare + 1}"
    assert "coverage of <b>slots: " in done.stdout
    assert places in done.stdout
    rows = (tmp_path / "out/lcov").read_text().splitlines()
    assert {"TN:_b_slots", f"SF:{source}", f"DA:{rare},0", "end_of_record"} <= set(rows)
    assert f"DA:{rare - 1},0" not in rows
    page = (tmp_path / "page").read_text()
    assert places in page
    assert "&lt;i&gt;.c" in page
    assert "<i>" not in page
    assert "<b>slots" not in page


def test_other_runs_of_the_same_build_do_not_count(tmp_path):
    """The branch is in ct_check, so only recoveries run it."""
    write_slots(tmp_path, WITH_RARE_BRANCH)
    rare = number_of("/* rare */", tmp_path / "slots.c")
    earlier = covered(tmp_path, "--crashes", 1, env={"RARE": "1"})
    assert rare not in missed_numbers(earlier)
    assert earlier["coverage"]["flushes_run"] == earlier["coverage"]["flushes"]
    with ThreadPoolExecutor() as threads:
        other = threads.submit(covered, tmp_path, env={"RARE": "1"})
        result = covered(tmp_path)
    assert rare not in missed_numbers(other.result())
    assert rare in missed_numbers(result)
    coverage = result["coverage"]
    assert "persist.h" not in coverage["missed_lines"]
    assert coverage["flushes_run"] == coverage["flushes"] - 2
    assert {"file": "slots.c", "line": rare + 1, "kind": "fence"} in coverage["missed_flushes"]
    assert 0 < coverage["lines_run"] <= coverage["lines"] - 2


def test_the_first_session_counts_though_later_processes_load_the_target_again(tmp_path):
    opening = "int file = open("
    creation = "if (access(path, F_OK) != 0) {\n        srand(1); /* new */\n    }\n    "
    write_slots(tmp_path, {opening: creation + opening, **WITH_RARE_BRANCH})
    result = covered(tmp_path, "--fault", "restart", "--workloads", 1)
    assert number_of("/* new */", tmp_path / "slots.c") not in missed_numbers(result)


def test_verdicts_and_seeds_are_the_same_without_it(tmp_path):
    write_unflushed_slots(tmp_path)
    plain, measured = (
        results_of(crashtest("run", ".", *SMALL, "--json", *more, cwd=tmp_path), 1)[0]
        for more in ([], ["--coverage"])
    )
    assert measured.pop("coverage")["lines_run"] > 0
    assert plain["violations"]
    assert plain | {"seconds": 0} == measured | {"seconds": 0}


def test_cpp_counts_its_constructors_and_leaves_out_the_standard_library(tmp_path):
    write_slots(tmp_path)
    (tmp_path / "more.cpp").write_text(
        "#include <vector>\n"
        "extern std::vector<int> numbers;\n"
        "int never_called() { return numbers.at(1); }\n"
        "std::vector<int> numbers(3);\n"
    )
    manifest = tmp_path / "target.toml"
    manifest.write_text(manifest.read_text().replace('"slots.c"', '"slots.c", "more.cpp"'))
    result = covered(tmp_path)
    assert missed_numbers(result, "more.cpp") == {3}
    assert set(result["coverage"]["missed_lines"]) == {"slots.c", "more.cpp"}


def test_compare_measures_a_structure_under_each_fault(tmp_path):
    faults = ("--fault", "restart", "--fault", "kill")
    done = crashtest("compare", "gc-atlas", *SMALL, *faults, "--coverage", "--json", cwd=tmp_path)
    restart, kill = (result["coverage"] for result in results_of(done, 0))
    assert 0 < restart["lines_run"] < kill["lines_run"] < kill["lines"]


@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
def test_another_compiler_is_measured_alike(tmp_path):
    result = covered(write_slots(tmp_path, WITH_RARE_BRANCH, 'compiler = "clang"'))
    assert number_of("/* rare */", tmp_path / "slots.c") in missed_numbers(result)
    assert number_of(MARK_AS_USED, tmp_path / "slots.c") not in missed_numbers(result)


@pytest.mark.parametrize("has_lines", [True, False])
def test_a_prebuilt_library_is_measured_or_said_to_be_left_out(has_lines, tmp_path):
    write_slots(tmp_path, settings='libs = ["libextra.so"]')
    (tmp_path / "extra.c").write_text("int extra(void) { return 1; }\n")
    flags = ("-shared", "-g" if has_lines else "-g0")
    built = crashtest(*flags, "extra.c", "-o", "libextra.so", cwd=tmp_path, command=["gcc"])
    assert built.returncode == 0
    result = covered(tmp_path)
    note = "Coverage leaves out what has no debugging information: libextra.so."
    assert missed_numbers(result, "extra.c") == ({1} if has_lines else set())
    assert (note in result["notes"]) != has_lines
    assert number_of(MARK_AS_USED, tmp_path / "slots.c") not in missed_numbers(result)


def test_the_fixture_returns_it_and_puts_it_in_the_summary(pytester, monkeypatch):
    monkeypatch.setenv("CRASHTEST_CACHE", str(cache_directory()))  # pytester moves the home
    write_slots(pytester.path / "slots", WITH_RARE_BRANCH)
    pytester.makepyfile("""
        def test_slots(crash):
            (result,) = crash.check("./slots", workloads=3, steps=8, jobs=1, coverage=True)
            assert len(result.coverage.missed_flushes()) == 2
    """)
    outcome = pytester.runpytest_subprocess()
    outcome.assert_outcomes(passed=1)
    outcome.stdout.fnmatch_lines(["coverage of slots: * Never run:", "*slots.c *lines *"])


def test_what_ran_under_any_fault_has_run_and_a_stretch_spans_lines_without_code():
    flush = Flush("/heap/a.c", 9, "flush")
    merged = merge(
        [
            Coverage("/heap", {"/heap/a.c": {1: 0, 5: 0, 9: 2, 10: 0, 12: 0}}, {flush: True}),
            Coverage("/heap", {"/heap/a.c": {1: 0, 5: 0, 9: 0, 10: 1, 12: 0}}, {flush: False}),
        ]
    )
    assert merged.missed_lines() == {"a.c": [(1, 5), (12, 12)]}
    assert merged.totals() == {"lines": 5, "lines_run": 2, "flushes": 1, "flushes_run": 1}
