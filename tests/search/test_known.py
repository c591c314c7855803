"""A known failure excuses only itself."""

import pytest
from support import report_subjects
from support.planting import run
from support.verdict_subjects import PROMISED, only_on_x86

from crashtest.base.results import exit_status
from crashtest.output.text_report import format_result

pytestmark = only_on_x86


def result_of(way, fault, known=(), properties=PROMISED, settings=(), **bounds):
    listed = dict.fromkeys(known, "Reason.")
    manifest = report_subjects.subject("known.c", way, known=listed, timeout=0.05, **dict(settings))
    result = run(manifest, fault, properties, **{"workloads": 2, "steps": 6} | bounds)
    print(format_result(result))
    return result


def ids(result):
    return list(dict.fromkeys(violation.id for violation in result.violations))


def new_properties(result):
    return {violation.property for violation in result.new_violations()}


def test_a_store_that_is_known_to_leak_is_not_excused_when_it_does_damage():
    leak = ids(result_of("unflushed-release", "evict"))
    assert exit_status([result_of("unflushed-release", "evict", leak)]) == 0
    worse = result_of("unflushed-release unflushed-take", "evict", leak)
    assert new_properties(worse) == {"disjoint"}


def test_a_store_that_is_known_to_do_damage_may_leak_too_but_not_only_leak():
    both = "unflushed-release unflushed-take"
    damage = ids(result_of(both, "evict", properties=["disjoint"]))
    result = result_of(both, "evict", damage)
    assert (exit_status([result]), ids(result)) == (0, damage)
    (leak,) = result_of("unflushed-release", "evict", damage).new_violations()
    assert f"The manifest lists {damage[0]}, which stands for more harm" in leak.notes[-1]


def test_known_damage_that_needs_no_crash_does_not_excuse_a_lost_store_with_its_symptom():
    bounds = {"properties": ["disjoint"], "failures": 9, "crashes": 1, "workloads": 4}
    known = ids(result_of("skips-a-slot", "evict", **bounds))
    assert (
        "not_allocated-0ee2e8" in known
        and exit_status([result_of("skips-a-slot", "evict", known, **bounds)]) == 0
    )
    both = result_of("skips-a-slot large-unflushed", "evict", known, **bounds)
    assert any(violation.lost for violation in both.new_violations())


def test_a_known_leak_that_needs_no_crash_does_not_excuse_one_of_other_sizes():
    known = ids(result_of("keeps-large", "restart"))
    assert known and exit_status([result_of("keeps-large", "restart", known)]) == 0
    for way in ("keeps-small", "keeps-small keeps-large"):
        assert new_properties(result_of(way, "restart", known)) == {"leak-bounded"}


def test_a_known_leak_does_not_hide_damage_that_a_further_crash_does_to_its_image():
    properties = ["recovers", "leak-free"]
    leaks = ids(result_of("busy", "kill", properties=["leak-free"], crashes=1, failures=9))
    assert exit_status([result_of("busy", "kill", leaks, properties, crashes=1)]) == 0
    result = result_of("busy", "kill", leaks, properties, crashes=2, workloads=32)
    assert "recovers" in new_properties(result)


@pytest.mark.parametrize(
    "ways",
    [
        ("refill", "readers"),
        ("first-lock", "second-lock"),
        ("first-null", "second-null"),
        ("first-check", "second-check"),
        ("first-tail", "second-tail"),
    ],
)
def test_a_known_death_does_not_excuse_one_on_another_line(ways):
    first, second = ways
    (known,) = ids(result_of(first, "restart", properties=["recovers"], workloads=1))
    result = result_of(second, "restart", [known], ["recovers"], workloads=1)
    (violation,) = result.new_violations()
    assert report_subjects.marked("known.c", second) in [row.site for row in violation.stack[:2]]


@pytest.mark.parametrize("way", ["first-lock", "first-check", "early-free"])
def test_one_death_has_one_id_whoever_made_the_call_and_on_whichever_thread(way):
    one = result_of(way, "restart", workloads=1, steps=20)
    other = result_of(way, "restart", ids(one), settings={"threads": 2}, threads=2, seed=1)
    assert len(ids(one)) == 1 and not other.new_violations()


def test_a_hang_has_the_id_of_its_loop_whichever_helper_it_is_caught_in():
    (step,) = result_of("refill", "restart", properties=["recovers"], workloads=1).violations
    (check,) = result_of(
        "refill", "restart", [step.id], ["disjoint"], workloads=1, steps=1
    ).violations
    assert check.known and check.cause.startswith("A further allocation or free hangs")
    assert step.stack[0].site == report_subjects.marked("known.c", "refill")


def test_a_known_death_in_some_fills_leaves_leaks_to_be_judged_by_the_others():
    known = ids(result_of("third-free", "restart", properties=["disjoint", "recovers"], steps=20))
    result = result_of("third-free", "restart", known, workloads=6)
    assert (len(known), exit_status([result])) == (1, 0)


def test_a_known_death_in_the_checks_hides_no_other_failure_of_its_property():
    known = ids(result_of("first-null", "restart", properties=["disjoint"], steps=1))
    result = result_of("first-null unflushed-take", "evict", known, ["disjoint"], steps=1)
    (violation,) = result.new_violations()
    assert violation.lost


def test_two_windows_that_touch_are_two_failures_if_recovery_dies_in_two_places():
    first, second = ids(result_of("stages", "kill", properties=["recovers"], failures=3))
    assert ids(result_of("stages", "kill", [first], ["recovers"])) == [second, first]
    assert exit_status([result_of("stages", "kill", [first, second])]) == 0


@pytest.mark.parametrize(
    ("way", "fault", "causes"),
    [
        ("empty format", "kill", ["ct_open returned -1", "no table", "no magic"]),
        ("empty format", "evict", ["ct_open returned -1", "no table", "no magic"]),
        ("format-hangs", "kill", ["hangs", "no magic"]),
    ],
)
def test_each_failure_in_creation_is_found_behind_the_known_ones(way, causes, fault):
    known = {}
    for _ in causes:
        (violation,) = result_of(way, fault, known, ["recovers"], workloads=1).new_violations()
        known[violation.id] = violation.cause
    assert all(cause in " ".join(known.values()) for cause in causes)
    assert exit_status([result_of(way, fault, known, workloads=1)]) == 0
