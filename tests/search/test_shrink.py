"""Shrinking: the workload comes down to its minimum, and then the set of lost stores."""

import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.command import (
    FLUSH_ON_ALLOCATION,
    MARK_AS_USED,
    line_of,
    write_slots,
    write_unflushed_slots,
)

from crashtest.base.records import C, unpack
from crashtest.base.steps import LARGEST, SIMPLEST, Kind, Step
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.search import seed
from crashtest.search.failures import explain
from crashtest.search.shrink import ImageShrinker, case_of, minimise
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import Abilities, Generator
from crashtest.workloads.hypothesis_shrinker import simplify

NOISE = Generator(0, Abilities(0, False, 1), 30).workload(0)


def simplest(workload, fails):
    failing = []

    def note(candidate):
        failing.extend([candidate] * fails(candidate))
        return fails(candidate)

    simplify(workload, note)
    assert failing[0] == workload
    return min(failing, key=lambda steps: (len(steps), steps))


def worker_for(folder):
    return Worker(build_target(find_target(folder)))


def search(worker, fault, broken, steps):
    request = Request(fault, tuple(steps), sought=frozenset([broken]))
    reply = worker.ask(request)
    assert reply.violation_of(broken)
    return request, reply, reply.violation_of(broken)


@given(st.integers(0, 80), st.sets(st.integers(0, 79), max_size=6))
def test_minimise_keeps_just_what_is_needed_in_order(length, wanted):
    needed = {item for item in wanted if item < length}
    assert minimise(range(length), needed.issubset) == sorted(needed)


def test_minimise_finds_one_in_a_thousand_in_few_tries():
    tries = []
    assert minimise(range(1000), lambda kept: tries.append(kept) or 617 in kept) == [617]
    assert len(tries) < 40


def test_hypothesis_lowers_a_size_and_a_count_to_their_thresholds():
    def fails(steps):
        return any(step.size >= 4097 and step.repeat >= 33 for step in steps)

    workload = (*NOISE[:3], Step(Kind.SCRATCH, 70_000, 3, 9, 200, 500, 2, 1, 17, 2), *NOISE[3:6])
    assert simplest(workload, fails) == (Step(size=4097, repeat=33),)


def test_hypothesis_keeps_the_kinds_and_the_order_that_matter():
    def fails(steps):
        kinds = [step.kind for step in steps]
        return Kind.REOPEN in kinds and Kind.FREE in kinds[kinds.index(Kind.REOPEN) :]

    workload = (Step(Kind.FREE), Step(Kind.REOPEN), Step(size=99), Step(Kind.FREE, which=7))
    assert simplest(workload, fails) == (Step(Kind.REOPEN), Step(Kind.FREE))


def test_hypothesis_can_start_from_the_largest_steps():
    assert simplest((LARGEST,) * 4, lambda steps: len(steps) >= 2) == (SIMPLEST,) * 2


def test_a_workload_that_passes_is_left_alone():
    tried = []
    simplify(NOISE, lambda steps: bool(tried.append(steps)))
    assert tried == [NOISE]


def test_a_long_workload_shrinks_to_the_one_step_and_the_least_size_that_fail(tmp_path):
    large_ones_are_not_marked = f"{MARK_AS_USED[:-2]}size < 100;"
    small = [step._replace(size=1 + step.size % 90) for step in NOISE if step.kind != Kind.FILL]
    steps = [*small * 3, Step(Kind.ALLOC, 125, 2, where=5, repeat=3), *small]
    with worker_for(write_slots(tmp_path, {MARK_AS_USED: large_ones_are_not_marked})) as worker:
        violation = explain(worker, *search(worker, "restart", "disjoint", steps))
    assert (violation.original_steps, violation.steps) == (len(steps), 1)
    assert seed.decode(violation.seed).steps == (Step(Kind.ALLOC, 100),)


def test_a_burst_shrinks_to_the_least_count_that_fails(tmp_path):
    refusal = {"heap == MAP_FAILED": "heap == MAP_FAILED || heap->used[200]"}
    steps = [Step(Kind.ALLOC, 64, 1, repeat=240), Step(Kind.WRITE)]
    with worker_for(write_slots(tmp_path, refusal)) as worker:
        request, reply, found = search(worker, "restart", "recovers", steps)
        (burst,) = seed.decode(explain(worker, request, reply, found).seed).steps
        fewer = dataclasses.replace(request, steps=(Step(repeat=burst.repeat - 1),))
        assert not worker.ask(fewer).violations
    assert burst == Step(repeat=burst.repeat)
    assert 100 < burst.repeat <= 200  # the checks allocate a few more, and open the heap again


def test_of_many_lost_stores_only_the_guilty_one_is_left(tmp_path):
    edits = {
        "} *heap;": "char unread[8][LINE_BYTES];\n} *heap;",
        FLUSH_ON_ALLOCATION: "for (size_t n = 0; n < 8; n++) { heap->unread[n][0] = 1; }",
    }
    with worker_for(write_slots(tmp_path, edits)) as worker:
        case = case_of(*search(worker, "evict", "disjoint", [Step()]))

        def losing(lost, options=0):
            crash = dataclasses.replace(case.found.history[0], lost=tuple(sorted(lost)))
            return worker.ask(case.replay_request((crash,), options))

        trace = losing((), C.OPTION_DUMP).trace
        events = unpack("struct event", trace.events)
        pending = {entry.store for entry in unpack("struct pending", trace.pending)}
        innocent = {store for store in pending if events[store].location % (1 << 20) > 16384}
        (guilty,) = case.found.history[0].lost[:1]
        assert len(innocent) == 8
        found = losing({guilty, *innocent}).violation_of("disjoint")
        assert len(found.history[0].lost) == 9

        shrunk = ImageShrinker(worker, dataclasses.replace(case, found=found), 0).lose_least()
        assert shrunk.found.history[0].lost == (guilty,)
        assert not losing(innocent).violations


def test_the_report_names_the_lost_store_and_the_one_that_overtook_it(tmp_path):
    with worker_for(write_unflushed_slots(tmp_path)) as worker:
        violation = explain(worker, *search(worker, "evict", "disjoint", NOISE[:5]))
    assert [(row.role, row.site) for row in violation.stores] == [
        ("Lost", line_of(MARK_AS_USED)),
        ("Kept", line_of("heap->root = ref;")),
    ]


@pytest.mark.parametrize("broken", ["recovers", "durable", "disjoint"])
def test_each_store_that_a_seed_loses_is_needed(broken):
    with worker_for("pointerish") as worker:
        request, reply, found = search(worker, "evict", broken, NOISE[:4])
        shrunk = seed.decode(explain(worker, request, reply, found).seed)
        (crash,) = shrunk.history

        def fails(lost):
            history = (dataclasses.replace(crash, lost=lost),)
            again = dataclasses.replace(
                request, steps=shrunk.steps, task=C.TASK_REPLAY, history=history
            )
            return bool(worker.ask(again).violation_of(broken))

        assert fails(crash.lost)
        for spared in crash.lost:
            assert not fails(tuple(store for store in crash.lost if store != spared))
