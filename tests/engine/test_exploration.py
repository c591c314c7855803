"""Every optimisation gives the same answers as the plain method that it replaces."""

import dataclasses
from collections import defaultdict

import pytest
from support.planting import plant

from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.commands.init_project import write_project
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.options import Options
from crashtest.search.runner import questions, run_target
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.structure_operations import OperationGenerator

INSTRUMENTED = [name for name in built_in_paths() if not find_target(name).libs]
ENUMERATED = 500
SHORT = (Step(size=24, refs=1), Step(size=9), Step(Kind.FREE, which=1), Step(Kind.REPLACE, size=16))


@pytest.fixture(scope="module", params=INSTRUMENTED)
def worker(request):
    with Worker(build_target(find_target(request.param))) as worker:
        yield worker


def explore(worker, fault, steps, options=0, **fields):
    """With no violation to stop at, since the digests hold the verdicts."""
    options |= C.OPTION_OUTCOMES
    if worker.build.manifest.kind == "structure":
        steps, fields["operations"] = OperationGenerator(
            worker.build.manifest, 0, Abilities(0, False, 1), 3
        ).workload(0)
    return worker.ask(Request(fault, steps, sought=frozenset(), options=options, **fields))


def by_point(reply):
    points = defaultdict(list)
    for outcome in reply.outcomes:
        points[outcome >> 32].append(outcome)
    return points


@pytest.mark.parametrize("fault", ["kill", "evict", "tear"])
def test_pruning_reaches_the_outcomes_of_plain_enumeration(worker, fault):
    """Where there are too many images to enumerate, it must reach those of a sample."""
    if fault != "kill" and "evict" not in worker.build.manifest.promises:
        steps, fault = (
            (Step(Kind.REOPEN),),
            "page" if fault == "tear" else fault,
        )  # it flushes nothing
    else:
        steps = SHORT
    reply = explore(worker, fault, steps)
    assert not reply.record.caveats & C.CAVEAT_BUDGET
    pruned = by_point(reply)
    plain = by_point(explore(worker, fault, steps, C.OPTION_ENUMERATE, budget=ENUMERATED))
    assert pruned.keys() == plain.keys()
    for point, outcomes in plain.items():
        if len(outcomes) <= ENUMERATED:
            assert set(outcomes) == set(pruned[point])
        else:
            assert set(outcomes) <= set(pruned[point])
    assert sum(len(outcomes) <= ENUMERATED for outcomes in plain.values()) > len(plain) / 5
    assert sum(map(len, pruned.values())) < sum(map(len, plain.values()))


def test_recovery_in_process_agrees_with_a_fresh_process(worker):
    fault = "evict" if "evict" in worker.build.manifest.promises else "kill"
    inside = explore(worker, fault, SHORT)
    forked = explore(worker, fault, SHORT, C.OPTION_FORK)
    assert forked.record.caveats & C.CAVEAT_FORKED
    assert (inside.outcomes, inside.record.states) == (forked.outcomes, forked.record.states)


def test_a_spent_budget_is_not_exhaustive(worker):
    assert explore(worker, "kill", SHORT, budget=1).record.caveats & C.CAVEAT_BUDGET


def run(target, fault, properties=(), **bounds):
    manifest = find_target(target) if isinstance(target, str) else target
    (result,) = run_target(
        manifest, questions(manifest, [fault], properties), Options(**{"survey_rounds": 1} | bounds)
    )
    return result


def test_verdicts_and_seeds_are_the_same_for_any_number_of_jobs():
    results = [
        dataclasses.replace(
            run("pointerish", "kill", seed=3, workloads=6, steps=3, jobs=jobs), seconds=0
        )
        for jobs in (1, 3)
    ]
    assert results[0].violations
    assert results[0] == results[1]


def test_shards_share_out_the_workloads():
    whole = run("undolog", "evict", workloads=7, steps=14, jobs=1, feedback=False, survey_rounds=0)
    shards = [
        run(
            "undolog",
            "evict",
            workloads=7,
            steps=14,
            jobs=1,
            feedback=False,
            survey_rounds=0,
            shard=(i, 3),
        )
        for i in (1, 2, 3)
    ]
    assert [shard.workloads for shard in shards] == [3, 2, 2]
    assert sum(shard.states_checked for shard in shards) == whole.states_checked


def test_a_bug_that_needs_over_2000_steps_is_found(tmp_path):
    write_project(tmp_path / "toy")
    edit = {
        "file": "allocator.c",
        "old": "void ct_free(ct_ref ref) {",
        "new": "void ct_free(ct_ref ref) { if (++((uint64_t *)heap)[1] == 2100) { return; }",
    }
    manifest = plant(tmp_path / "toy", [edit], tmp_path / "copy")
    bounds = {"workloads": 1, "jobs": 1}
    assert not run(manifest, "restart", ["leak-free"], steps=1000, **bounds).violations
    (violation,) = run(manifest, "restart", ["leak-free"], steps=5000, **bounds).violations
    assert "is allocated, but nothing reaches it" in violation.cause
    assert violation.steps < 5000
