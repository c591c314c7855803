"""A pass has a minimum behind it, and a time limit that was given is kept."""

import functools

import pytest
from support import planting
from support.pass_subjects import BOUNDED, blocks

from crashtest.base.records import C
from crashtest.base.results import exit_status
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config import options
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.survey import survey

run = functools.partial(planting.run, survey_rounds=3)
GIVEN = {"given": frozenset(["seconds"]), "workloads": None}
EVERY_FEATURE = C.FEATURE_REALLOC | C.FEATURE_TRANSACTIONS | C.FEATURE_CHECKPOINTS | C.FEATURE_ABORT


def test_the_survey_has_every_kind_of_step_and_every_doubling_of_size():
    manifest = blocks(heap_size=1 << 30, max_size=1 << 30)
    workloads = survey(manifest, Abilities(EVERY_FEATURE, True, 2), 0)
    steps = [step for workload in workloads for step in workload.steps]
    assert {step.kind for step in steps} == set(Kind)
    assert {step.size.bit_length() for step in steps} >= {1, *range(4, 27)}
    assert max(len(workload.steps) for workload in workloads) < 40


@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_its_first_round_crashes_each_path_once(fault):
    steps = (Step(size=24, repeat=40), Step(Kind.FREE, repeat=40))
    request = Request(fault, steps, sought=frozenset(), survey=C.SURVEY_ONE_IMAGE)
    with Worker(build_target(find_target("undolog"))) as worker:
        whole = worker.ask(Request(fault, steps, sought=frozenset()))
        first = worker.ask(request)
        again = worker.ask(Request(**vars(request) | {"tried": first.tried}))
    assert again.record.states == 1  # the end is always taken
    assert 10 < first.record.states < whole.record.states / 3
    assert not again.tried


def test_a_slow_target_gets_the_time_that_the_minimum_needs():
    result = run(blocks("slow"), "kill", BOUNDED, seconds=0.01)
    assert result.properties == dict.fromkeys(BOUNDED, "held")
    assert not result.exhaustive


def test_so_its_bug_is_found():
    result = run(blocks("slow unflushed", "WALK"), "evict", ["disjoint"], seconds=0.01, crashes=1)
    assert result.properties == {"disjoint": "broken"}


def assert_short_of_the_minimum(result):
    assert set(result.properties.values()) == {"unchecked"}
    assert (exit_status([result]), result.exhaustive) == (2, False)
    assert any("every call path" in note and "Raise --seconds" in note for note in result.notes)


def test_but_only_up_to_a_cap(monkeypatch):
    monkeypatch.setattr(options, "SURVEY_SECONDS", 0.05)
    assert_short_of_the_minimum(run(blocks("slow"), "kill", BOUNDED, seconds=0.01))


def test_a_limit_that_was_given_is_not_raised():
    assert_short_of_the_minimum(run(blocks("slow"), "kill", BOUNDED, seconds=0.1, **GIVEN))


def test_the_limit_ends_a_recording_too():
    """All these reopenings would take minutes."""
    steps = (Step(), *[Step(Kind.REOPEN, repeat=60_000)] * 20)
    with Worker(build_target(blocks())) as worker:
        reply = worker.ask(Request("kill", steps, crashes=2, deadline_seconds=0.1))
        assert reply.record.caveats == C.CAVEAT_DEADLINE
        assert not reply.record.states
        assert worker.ask(Request("kill", steps[:1])).record.states


def test_the_limit_hides_no_hang():
    manifest = blocks("hangs", timeout=0.6)
    with Worker(build_target(manifest)) as worker:
        reply = worker.ask(Request("kill", (Step(),), deadline_seconds=0.5))
    assert reply.violation_of("recovers").finding.reason == C.REASON_HANG


def test_a_call_that_outlasts_the_limit_but_not_its_timeout_leaves_the_result_unchecked():
    result = run(blocks("hangs", timeout=1000), "kill", BOUNDED, seconds=0.5, **GIVEN)
    assert set(result.properties.values()) == {"unchecked"}
    assert any("may have been hanging" in note for note in result.notes)


@pytest.mark.parametrize(
    ("bounds", "rounds"), [({}, 3), ({"workloads": 1}, 3), ({"workloads": 3, "steps": 8}, 2)]
)
def test_only_a_run_of_a_few_steps_goes_without_the_last_round(bounds, rounds):
    assert Options(**bounds).rounds_of_survey() == rounds
