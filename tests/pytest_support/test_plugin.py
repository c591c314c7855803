"""The pytest plugin, in a user's own project and a process of its own."""

import re
from xml.etree import ElementTree

import pytest
from support.command import MARK_AS_USED, line_of, write_slots, write_unflushed_slots

from crashtest.base.directories import cache_directory

SOUND = 'def test_sound(crash):\n    crash.check("sound", workloads=3, steps=8, jobs=1)\n'
UNFLUSHED = """
def test_unflushed(crash):
    crash.check("unflushed", "evict", "disjoint", steps=4, jobs=1)
"""
ORDINARY = "def test_ordinary():\n    assert 1 + 1 == 2\n"
CACHE = cache_directory()
HEAVY = (
    "crashtest.pytest_support.fixture",
    "crashtest.base.records",
    "cffi",
    "rich",
    "psutil",
    "click",
    "filelock",
)


@pytest.fixture
def run(pytester):
    """Runs pytest on these tests, beside a sound target and a faulty one."""
    write_slots(pytester.path / "project/sound")
    write_unflushed_slots(pytester.path / "project/unflushed")

    def run(source, *options):
        (pytester.path / "project/test_heap.py").write_text(source)
        return pytester.runpytest_subprocess("--strict-markers", "-W", "error", *options)

    return run


@pytest.fixture(autouse=True)
def _keep_the_build_cache(monkeypatch):
    """pytester moves the home directory, and the worker would be compiled for each test."""
    monkeypatch.setenv("CRASHTEST_CACHE", str(CACHE))


def states_in(result):
    return int(re.search(r"([\d,]+) crash states checked", result.stdout.str())[1].replace(",", ""))


def seed_in(result):
    return re.search(r"^crashtest replay (ct1-\S+)$", result.stdout.str(), re.M)[1]


def test_a_crash_test_is_two_lines_and_has_the_marker(run):
    result = run(SOUND + ORDINARY, "-m", "crash")
    result.assert_outcomes(passed=1, deselected=1)
    result.stdout.fnmatch_lines(["*= crash states =*", "* crash states checked in 1 run"])
    assert states_in(result) > 100


def test_a_failure_shows_the_report_and_puts_the_seed_in_the_summary_and_the_xml(run, pytester):
    result = run(SOUND + UNFLUSHED, "--junitxml=junit.xml")
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(
        [
            'FAILED  unflushed: "disjoint" is broken under evict',
            f"  Lost    {line_of(MARK_AS_USED)} *",
            "* crash states checked in 2 runs",
        ]
    )
    result.stdout.no_fnmatch_line("*fixture.py*")
    xml = ElementTree.parse(pytester.path / "junit.xml")
    case = xml.find(".//testcase[@name='test_unflushed']")
    assert case.find(".//property[@name='crash_seed']").get("value") == seed_in(result)
    assert seed_in(result) in case.find("failure").text
    counts = xml.findall(".//property[@name='crash_states_checked']")
    assert sum(int(count.get("value")) for count in counts) == states_in(result)


def test_a_failing_run_leaves_only_its_page_in_the_project(run, pytester):
    run(UNFLUSHED, "-p", "no:cacheprovider").assert_outcomes(failed=1)
    made = {path.name for path in pytester.path.rglob("*") if "__pycache__" not in path.parts}
    ours = {"project", "sound", "unflushed", "slots.c", "persist.h", "target.toml", "test_heap.py"}
    (page,) = pytester.path.rglob("crashtest-reports/*.html")
    ours |= {page.name, page.parent.name}
    assert made - ours <= {"stdout", "stderr", "runpytest-0", "runpytest-current"}  # pytester's own


def test_the_thorough_profile_explores_more(run):
    source = 'def test_it(crash):\n    crash.check("sound", "kill", "durable", workloads=1, jobs=1)'
    assert states_in(run(source, "--crash-profile=thorough")) > 2 * states_in(run(source))


def test_a_number_as_the_seed_chooses_the_workloads(run):
    source = """
def test_it(crash):
    def states(**seed):
        return crash.check("sound", workloads=3, steps=8, jobs=1, **seed)[0].states_checked

    assert states() == states(seed=7) != states(seed=0)
"""
    run(source, "--crash-seed=7").assert_outcomes(passed=1)


def test_the_seed_of_a_violation_replays_its_test_and_skips_the_others(run, pytester):
    seed = seed_in(run(UNFLUSHED))
    result = run(SOUND + UNFLUSHED + ORDINARY, f"--crash-seed='{seed}'")
    result.assert_outcomes(failed=1, skipped=1, passed=1)
    assert (seed_in(result), states_in(result)) == (seed, 1)

    write_slots(pytester.path / "project/unflushed")
    run(SOUND + UNFLUSHED, f"--crash-seed={seed}").assert_outcomes(passed=1, skipped=1)


@pytest.mark.parametrize(
    ("option", "message"),
    [("--crash-seed=ct1-Ixvy1WMv", "--crash-seed: *cut off"), ("--crash-profile=slow", "thorough")],
)
def test_a_wrong_option_is_a_usage_error(run, option, message):
    result = run(SOUND, option)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"*{message}*"])


def test_known_limits_saved_seeds_and_mistakes(run):
    source = """
import pytest

def fails(message):
    return pytest.raises(pytest.fail.Exception, match=message)

def test_known_limit_and_its_seed(crash):
    violation = crash.find("unflushed", "evict", "disjoint", steps=4, jobs=1)
    assert crash.reproduce(violation.seed).cause == violation.cause
    assert crash.replay(violation.seed, "sound").properties["disjoint"] == "held"
    with fails('"disjoint" is broken'):
        crash.replay(violation.seed)
    with fails("no longer fails"):
        crash.reproduce(violation.seed, "sound")

def test_limit_that_is_gone(crash):
    with fails("no violation was found"):
        crash.find("sound", "evict", "disjoint", workloads=2, steps=4, jobs=1)

def test_mistakes(crash):
    with fails('Did you mean "workloads"'):
        crash.check("sound", worklods=2)
    with fails('Did you mean "evict"'):
        crash.check("sound", "evikt")
    with fails("steps is limited"):
        crash.check("sound", steps=0)
    with fails("there is no manifest"):
        crash.check("missing.toml")
"""
    result = run(source)
    result.assert_outcomes(passed=3)
    result.stdout.no_fnmatch_line("crashtest replay *")


def test_the_summary_counts_what_ran_on_other_processes(run):
    pytest.importorskip("xdist")
    result = run(SOUND + UNFLUSHED, "-n", "1")
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["* crash states checked in 2 runs", "crashtest replay ct1-*"])


def test_it_costs_nothing_until_it_is_used(run):
    source = f"""
import sys

def test_before():
    assert "pytest_crashtest" in sys.modules
    assert not sys.modules.keys() & {set(HEAVY)}
    assert "hypothesis" not in sys.modules
"""
    result = run(source)
    result.assert_outcomes(passed=1)
    result.stdout.no_fnmatch_line("*crash states*")
