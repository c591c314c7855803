"""The search learns from the target, and that changes neither its determinism nor its claims."""

import contextlib
import dataclasses

import pytest
from support.planting import run
from support.verdict_subjects import PROMISED, only_on_x86, subject

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C, unpack
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.search import guide, seed
from crashtest.search.campaign import Campaign, Question
from crashtest.search.corpus import Corpus
from crashtest.search.failures import Listener
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.extremes import _full_heaps

pytestmark = only_on_x86
BOUNDS = {"steps": 6, "crashes": 1, "threads": 1}


@pytest.fixture(autouse=True)
def eager_guide(monkeypatch):
    """Few workloads then give the guide as large a share as many would."""
    monkeypatch.setattr(guide, "_WORKLOADS_PER_SHARE", 1)


def scout(worker, *steps):
    return worker.ask(Request("evict", steps, task=C.TASK_SCOUT, options=C.OPTION_LANDMARKS))


def test_a_branch_is_a_landmark_and_a_comparison_gives_a_hint():
    with Worker(build_target(subject("deep.c", "one-size"))) as worker:
        plain, again, rare = (scout(worker, Step(size=size)) for size in (150, 150, 173))
    assert plain.landmarks == again.landmarks
    assert any(key % 2 == 0 for key in rare.landmarks.keys() - plain.landmarks.keys())
    hints = unpack("struct hint", plain.hints)
    assert 173 in [hint.size for hint in hints if hint.comparison % 2]


def test_an_aimed_request_crashes_only_its_stretches():
    steps = (Step(size=8, repeat=10), Step(size=173), Step(size=8, repeat=10))
    with Worker(build_target(subject("deep.c", "one-size"))) as worker:
        stretches = sorted(set(scout(worker, *steps).landmarks.values()))
        request = Request("evict", steps, frozenset(["recovers"]))
        failing = [
            stretch
            for stretch in stretches
            if worker.ask(dataclasses.replace(request, aims=(stretch,))).violations
        ]
    assert len(failing) == 1 < len(stretches)


@pytest.mark.parametrize(("way", "most_steps"), [("old-heap", 3), ("reopenings", 2)])
def test_a_deep_fault_is_found_only_with_feedback(way, most_steps):
    manifest = subject("deep.c", way)
    assert not run(
        manifest, "evict", ["recovers"], workloads=50, feedback=False, **BOUNDS
    ).violations
    (violation,) = run(manifest, "evict", ["recovers"], workloads=2000, **BOUNDS).violations
    assert violation.steps <= most_steps


@pytest.mark.parametrize("name", ["undolog-tx", "cowtree"])
def test_the_number_of_jobs_changes_nothing(name):
    one, three = (
        dataclasses.replace(
            run(find_target(name), "evict", workloads=8, steps=6, jobs=jobs), seconds=0
        )
        for jobs in (1, 3)
    )
    assert one == three and one.exhaustive and one.workloads == 8
    assert any("variations" in note for note in one.notes)


def test_a_prebuilt_library_has_landmarks_too():
    with (
        contextlib.suppress(CannotTestError),
        Worker(build_target(find_target("pmemobj"))) as worker,
    ):
        small, huge = (scout(worker, Step(size=size)).landmarks.keys() for size in (8, 1 << 20))
        assert any(key % 2 == 0 for key in huge - small)
        return
    pytest.skip("libpmemobj is not installed")


def test_a_corpus_brings_a_failure_back_first_and_retires_it_once_it_is_mended(tmp_path):
    manifest = subject("deep.c", "one-size")
    (found,) = run(
        manifest, "evict", ["recovers"], workloads=2000, corpus=tmp_path, **BOUNDS
    ).violations
    once = {"workloads": 1, "steps": 1, "crashes": 1, "seed": 5}
    assert not run(manifest, "evict", ["recovers"], feedback=False, **once).violations
    (again,) = run(manifest, "evict", ["recovers"], corpus=tmp_path, **once).violations
    assert seed.decode(again.seed).steps == seed.decode(found.seed).steps
    assert not run(subject("deep.c"), "evict", ["recovers"], corpus=tmp_path, **once).violations
    corpus = Corpus(tmp_path, manifest)
    assert corpus.failures() == []
    assert seed.decode(found.seed).steps in [example.steps for example in corpus.workloads()]


def test_a_run_goes_on_from_the_workloads_in_its_corpus(tmp_path):
    manifest = subject("deep.c", "reopenings")
    corpus = Corpus(tmp_path, manifest)
    corpus.save_workload(guide.Example((Step(), Step(Kind.REOPEN, repeat=120))))
    corpus._database.save(corpus._key("workloads"), b"ct9-from a later release \xff")
    assert run(manifest, "evict", ["recovers"], workloads=1, corpus=tmp_path, **BOUNDS).violations
    assert b"ct9-from a later release \xff" in corpus._database.fetch(corpus._key("workloads"))


def test_a_corpus_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CannotTestError, match="cannot keep a corpus in"):
        run(subject("deep.c"), "evict", workloads=1, corpus=tmp_path / "file")


def test_progress_says_when_something_was_last_new():
    said = []
    with contextlib.closing(Pool(build_target(subject("deep.c")), 1)) as pool:
        question = Question("evict", PROMISED, PROMISED)
        Campaign(pool, question, Options(workloads=1), Listener(said.append)).search()
    assert "last new path" in said[1]


def test_an_extreme_frees_a_large_object_in_a_full_heap_and_asks_for_its_room():
    manifest = find_target("undolog-tx")
    abilities = Abilities(C.FEATURE_TRANSACTIONS, False, 1, manifest.heap_size)
    (steps,) = _full_heaps(abilities, manifest.heap_size)
    with Worker(build_target(manifest)) as worker:
        reply = worker.ask(
            Request("evict", tuple(steps), task=C.TASK_RECORD, options=C.OPTION_DUMP)
        )
    ops = unpack("struct op", reply.trace.ops)
    freed, wanted = ops[len(ops) - 2], ops[len(ops) - 1]
    assert any(op.failed == C.FAILURE_FULL and not op.step for op in ops)
    assert (freed.kind, wanted.kind, freed.group) == (C.OP_FREE, C.OP_ALLOC, wanted.group)
    assert ops[freed.victim].after.size == wanted.after.size == steps[0].size
