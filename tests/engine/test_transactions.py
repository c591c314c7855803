"""Long and aborted transactions, labels, large objects and bursts of reopenings."""

import pytest
from support.toys import SOURCES, replayed, toy

from crashtest.base.directories import TARGETS
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import LARGEST, Kind, Step
from crashtest.building.build import build_target
from crashtest.explaining.recording import Recording
from crashtest.scenario import Scenario
from crashtest.search.seed import Seed, decode, encode
from crashtest.workers.protocol import Crash, Request
from crashtest.workers.worker import Worker

NO_CRASH = (Crash(C.CRASH_NONE, 1),)
STAMP_BYTES = 64  # what one write changes


def transactions(manifest, *steps):
    """For each transaction that the steps turn into, the kind, size and failure of its ops."""
    request = Request("restart", steps, task=C.TASK_REPLAY, options=C.OPTION_DUMP, history=NO_CRASH)
    with Worker(build_target(manifest)) as worker:
        recording = Recording(worker.ask(request).trace)
    begins = [recording.events[index] for index in recording.indices(C.EVENT_BEGIN)]
    return [
        [(op.kind, op.after.size, op.failed) for op in recording.ops[each.before : each.after + 1]]
        for each in begins
    ]


@pytest.mark.parametrize(("keys", "calls"), [({}, 8), ({"max_calls": 20}, 20)])
def test_a_transaction_makes_as_many_calls_as_the_manifest_allows(tmp_path, keys, calls):
    manifest = toy(tmp_path, "transactions", **keys)
    found = transactions(manifest, Step(Kind.TRANSACTION), Step(Kind.ALLOC, 16, repeat=30))
    assert found[-1] == [(C.OP_ALLOC, 16, C.FAILURE_NONE)] * calls


def test_by_default_a_transaction_overwrites_at_most_256_bytes(tmp_path):
    steps = (Step(Kind.ALLOC, 128, repeat=30), Step(Kind.TRANSACTION), Step(Kind.WRITE, repeat=30))
    writes = transactions(toy(tmp_path, "transactions"), *steps)[-1]
    assert {kind for kind, _, _ in writes} == {C.OP_WRITE}
    assert len(writes) == 256 // STAMP_BYTES


def test_a_transaction_goes_on_when_the_heap_runs_full(crash, tmp_path):
    manifest = toy(tmp_path, "transactions", max_calls=16)
    s = Scenario()
    objects = [s.alloc(16) for _ in range(34)]
    with s.transaction():
        for _ in range(12):
            s.alloc(16)
        s.free(objects[0])
    last = transactions(manifest, *s.steps)[-1]
    assert {failed for _, _, failed in last[:-1]} == {C.FAILURE_NONE, C.FAILURE_FULL}
    assert last[-1] == (C.OP_FREE, 0, C.FAILURE_NONE)
    (result,) = crash.check(manifest.path, "kill", workload=s, crashes=1)
    assert result.exhaustive


def test_an_abort_that_undoes_nothing_is_caught_and_its_seed_replays(crash, tmp_path):
    s = Scenario()
    kept = s.alloc(16)
    with s.transaction(abort=True):
        s.write(kept)
    crash.check(toy(tmp_path, "transactions abort").path, "evict", workload=s)
    broken = toy(tmp_path, "transactions abort BUG=ABORT_COMMITS")
    violation = crash.find(broken.path, "evict", "durable", workload=s)
    assert Kind.ABORT in [step.kind for step in decode(violation.seed).steps]
    assert any("; abort }" in line.text for line in violation.story)
    assert replayed(broken, violation)[1] == violation.cause


def test_a_label_does_not_mark_the_objects_that_the_driver_adds_for_their_slots(tmp_path):
    steps = (Step(Kind.ALLOC, 16, repeat=12, label=1), Step(Kind.FREE, repeat=20, label=1))
    kinds = [kind for ops in transactions(toy(tmp_path), *steps) for kind, _, _ in ops]
    assert kinds.count(C.OP_ALLOC) > 1 + 12
    assert kinds.count(C.OP_FREE) == 12


def test_a_free_waits_for_the_paused_thread_that_allocates_its_object(crash, tmp_path):
    s = Scenario()
    s.alloc(16)
    with s.thread(1, pause=1):
        late = s.alloc(16)
    s.free(late)
    (result,) = crash.check(toy(tmp_path, "transactions", threads=2).path, "kill", workload=s)
    assert result.exhaustive


@pytest.mark.parametrize("value", [7, 257, "16", True])
def test_max_calls_has_bounds(tmp_path, value):
    with pytest.raises(CannotTestError, match=r"max_calls.*whole number from 8 to 256"):
        toy(tmp_path, max_calls=value)


def test_a_report_shows_a_burst_of_reopenings_as_one_line(crash, tmp_path):
    source = tmp_path / "tires.c"
    source.write_text(
        '#include "toy.h"\n'
        "int toy_recover(void) { return 0; }\n"
        "void toy_close(void) { heap->snapshot++; if (heap->snapshot > 5) heap->now.root = 0; }\n"
    )
    manifest = toy(
        tmp_path,
        sources=[str(SOURCES / "toy.c"), str(source)],
        include=[str(SOURCES), str(TARGETS / "common")],
    )
    s = Scenario()
    s.alloc(16)
    s.reopen(times=9)
    violation = crash.find(manifest.path, "restart", "durable", workload=s)
    texts = [line.text for line in violation.story]
    assert sum(text.startswith("close and open, ") for text in texts) == 1
    assert len(texts) <= 6


def test_a_seed_holds_labels_aborts_and_the_largest_size():
    steps = (Step(Kind.ABORT, repeat=2), Step(size=LARGEST.size, label=LARGEST.label), LARGEST)
    seed = Seed("undolog", "evict", "durable", steps, NO_CRASH, fingerprint=1)
    assert decode(encode(seed)) == seed
