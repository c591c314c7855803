"""The clock decides no verdict in silence, and a property is held only if it was really tried."""

import contextlib
import dataclasses

import pytest
from support.verdict_subjects import PROMISED, only_on_x86, result_of, subject

from crashtest.base.records import C
from crashtest.base.results import exit_status
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.search.tally import Tally, needs_of
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

pytestmark = only_on_x86
LONG = subject("large.c", "long-creation", heap_size=2 << 20)
PLAIN = subject("large.c")
STEPS = (Step(Kind.ALLOC, 8), Step(Kind.FREE))


def requests_of(manifest, fault, **bounds):
    with contextlib.closing(Pool(build_target(manifest), 1)) as pool:
        question = Question(fault, PROMISED, PROMISED)
        return list(Campaign(pool, question, Options(**bounds)).requests())


def test_a_long_creation_leaves_time_for_the_steps():
    manifest = dataclasses.replace(LONG, env={**LONG.env, "UNFLUSHED": "1"})
    slowly = C.OPTION_FORK | C.OPTION_JUDGE_ALL  # so that creation alone outlasts the deadline
    request = Request("evict", STEPS, frozenset({"durable"}), options=slowly, deadline_seconds=3)
    with Worker(build_target(manifest)) as worker:
        reply = worker.ask(request)
    assert reply.violation_of("durable")
    assert reply.record.caveats & C.CAVEAT_DEADLINE


def test_only_the_first_workload_explores_creation_in_full():
    first, second = requests_of(LONG, "evict", workloads=2, steps=2, crashes=1)
    assert not first.options & C.OPTION_KNOWN_CREATION
    with Worker(build_target(LONG)) as worker:
        assert worker.ask(second).record.states < 1000  # creation alone has 20,000 crash points


def test_a_run_with_no_time_for_a_step_is_unchecked():
    result = result_of(LONG, "evict", seconds=0.001, given=frozenset({"seconds"}))
    assert set(result.properties.values()) == {"unchecked"}
    assert exit_status([result]) == 2 and not result.exhaustive
    assert any("got through 0. Raise --seconds" in note for note in result.notes)


@pytest.mark.parametrize(
    ("fault", "steps", "missing"),
    [("evict", STEPS[:1], "a free"), ("kill-evict", STEPS, "a second crash")],
)
def test_what_was_never_crashed_keeps_every_property_unchecked(fault, steps, missing):
    tally = Tally(PROMISED, needs_of(PLAIN, fault))
    with Worker(build_target(PLAIN)) as worker:
        tally.add(worker.ask(Request(fault, steps, frozenset(PROMISED))))
    result = tally.result(PLAIN, fault, PROMISED, ())
    assert set(result.properties.values()) == {"unchecked"}
    assert any(f"no image from {missing} was judged" in note for note in result.notes)


def test_creations_that_differ_end_the_claim_of_exhaustive():
    tally = Tally(PROMISED)
    for manifest in (PLAIN, LONG):
        request = Request("evict", STEPS, frozenset(PROMISED), options=C.OPTION_KNOWN_CREATION)
        with Worker(build_target(manifest)) as worker:
            tally.add(worker.ask(request))
    result = tally.result(PLAIN, "evict", PROMISED, ())
    assert not result.exhaustive and any("each time" in note for note in result.notes)


@pytest.mark.parametrize(("seconds", "timed"), [(None, False), (60, True)])
def test_only_a_run_with_a_time_bound_lets_the_clock_kill(seconds, timed):
    (request,) = requests_of(PLAIN, "kill", workloads=1, steps=4, seconds=seconds)
    assert bool(request.options & C.OPTION_TIMED_KILLS) == timed
    with Worker(build_target(PLAIN)) as worker:
        assert worker.ask(request).record.real_kills == 2
