"""The search reaches races and full pages on purpose, whatever its seed."""

import itertools
import json
import random
from pathlib import Path

import pytest
from support.planting import run
from support.verdict_subjects import only_on_x86

from crashtest.base.directories import TARGETS
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C, unpack
from crashtest.base.steps import Operation, Step
from crashtest.building.build import build_target
from crashtest.config.manifest import read_manifest
from crashtest.search import guide
from crashtest.search.seed import decode
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.keys_and_values import KeysAndValues
from crashtest.workloads.structure_operations import OperationGenerator
from crashtest.workloads.users_operations import UsersOperations

pytestmark = only_on_x86
SOURCE = Path(__file__).resolve().parents[1] / "subjects" / "concurrent" / "key_set.c"


@pytest.fixture(autouse=True)
def eager_guide(monkeypatch):
    """Few workloads then give the guide as large a share as many would."""
    monkeypatch.setattr(guide, "_WORKLOADS_PER_SHARE", 1)


def key_set(folder, *macros, **keys):
    keys = {
        "kind": "structure",
        "sources": [str(SOURCE)],
        "include": [str(TARGETS / "common")],
        "cflags": [f"-D{macro}" for macro in macros],
        "heap_size": "8 KiB",
        "threads": 2,
        **keys,
    }
    path = folder / "target.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return read_manifest(path)


def failing_seed(manifest, **bounds):
    (violation,) = run(manifest, "evict", ["durable"], crashes=1, **bounds).violations
    return decode(violation.seed)


def test_the_set_without_a_bug_holds_in_races(tmp_path):
    result = run(key_set(tmp_path, threads=4, keys=300), "evict", workloads=8, steps=8)
    assert set(result.properties.values()) == {"held"}
    assert any("variations" in note for note in result.notes)


def test_operations_that_overlap_meet_on_one_key(tmp_path):
    manifest = key_set(tmp_path, "TRUSTS_WHAT_IT_SEES", keys=1000)
    seed = failing_seed(manifest, workloads=40, feedback=False)
    stopped, rival = seed.steps[-2:]
    assert stopped.pause and stopped.thread != rival.thread
    assert len({seed.operations[step.which].split()[1] for step in (stopped, rival)}) == 1


@pytest.mark.parametrize("seed", [1, 2])
def test_a_race_in_a_rare_operation_is_found_with_feedback_alone(tmp_path, seed):
    manifest = key_set(tmp_path, "UNLOCKS_EARLY_IN_A_MOVE")
    bounds = {"workloads": 30, "steps": 4, "seed": seed}
    assert not run(manifest, "evict", ["durable"], feedback=False, **bounds).violations
    steps = failing_seed(manifest, **bounds).steps
    assert len(steps) >= 20 and steps[-2].pause


def test_all_the_manifests_threads_are_used_by_default(tmp_path):
    manifest = key_set(tmp_path, "FORGETS_ON_THE_LAST_THREAD", threads=4)
    assert not run(manifest, "evict", workloads=8, steps=8, threads=3).violations
    assert failing_seed(manifest, workloads=8, steps=8)


def test_with_more_keys_a_page_is_filled(tmp_path):
    bounds = {"workloads": 30, "steps": 4, "threads": 1}
    few = run(key_set(tmp_path, "FORGETS_PAST_A_PAGE"), "evict", **bounds)
    assert not few.violations
    seed = failing_seed(key_set(tmp_path, "FORGETS_PAST_A_PAGE", keys=260), **bounds)
    assert len(set(seed.operations)) > 255


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"keys": 0}, "keys: expected a whole number from 1"),
        ({"keys": 9, "kind": "allocator"}, '"keys" is for a structure'),
        ({"keys": 9, "operations": "operations.py"}, '"keys" is for the default operations'),
    ],
)
def test_keys_that_would_mean_nothing_are_refused(tmp_path, keys, said):
    (tmp_path / "operations.py").touch()
    with pytest.raises(CannotTestError, match=said):
        key_set(tmp_path, **keys)


def test_keys_have_as_many_digits_as_the_last_needs():
    names = [KeysAndValues(keys).spelt("get", [-1])[0].data for keys in (2, 64, 1000, 1001)]
    assert names == [b"get k01", b"get k63", b"get k999", b"get k1000"]


def users_source(folder, strategy):
    path = folder / "operations.py"
    path.write_text(f"from hypothesis import strategies as st\noperations = {strategy}")
    return UsersOperations(path)


@pytest.mark.parametrize(
    "key",
    [
        "st.integers(0, 2**32 - 1).map(lambda key: key.to_bytes(4, 'big'))",
        "st.text('abcdefgh', min_size=4, max_size=4).map(str.encode)",
        "st.binary(min_size=4, max_size=4)",
    ],
)
@pytest.mark.parametrize("form", ["{}", "st.lists({}, max_size=3)"])
def test_a_rival_from_a_users_strategy_mostly_has_the_key_and_any_verb(tmp_path, key, form):
    one = f"st.tuples(st.integers(0, 99), {key}).map(lambda t: bytes([t[0] % 2]) + t[1])"
    source, chance = users_source(tmp_path, form.format(one)), random.Random(0)
    models = [source.draw(str(number))[-1] for number in range(40)]
    pairs = [(model.data, source.rival(model, chance).data) for model in models]
    alike = [(model, rival) for model, rival in pairs if model[1:] == rival[1:]]
    assert 24 <= len(alike) < len(pairs)
    assert any(model[0] != rival[0] for model, rival in alike)


def test_a_rival_of_rivals_is_the_strategys_own_and_can_be_simplified(tmp_path):
    keys = "st.integers(1000, 10**9).filter(lambda key: key % 3)"
    source = users_source(tmp_path, f"st.builds('{{}} {{}}'.format, st.sampled_from('ab'), {keys})")
    chance, rival = random.Random(0), source.draw("")[0]
    for _ in range(60):
        rival = source.rival(rival, chance)
        assert int(rival.data[2:]) % 3 and len(rival.origin) < 100
    tried = []
    source.simplify(rival, lambda data: not tried.append(data))
    assert tried[0] == rival.data != b"a 1000" and b"a 1000" in tried
    assert source.rival(Operation(b"written"), chance) == Operation(b"written")


def test_drawn_steps_have_every_kind_of_pause_and_some_have_two(tmp_path):
    generator = OperationGenerator(key_set(tmp_path), 0, Abilities(0, False, 2), 40)
    steps = [step for number in range(100) for step in generator.workload(number)[0]]
    kinds = {C.PAUSE_AT_POINT, C.PAUSE_AFTER_RELEASE, C.PAUSE_AT_LOAD, C.PAUSE_BUFFERED}
    kinds |= {C.PAUSE_AT_BARRIER, C.PAUSE_AT_DRAIN}
    for field in ("pause", "again"):
        pauses = filter(None, (getattr(step, field) for step in steps))
        assert {pause - pause % C.PAUSE_SPAN for pause in pauses} == kinds


def events_of(worker, steps, operations):
    request = Request("evict", steps, task=C.TASK_RECORD, options=C.OPTION_DUMP, threads=2)
    reply = worker.ask(Request(**vars(request) | {"operations": operations}))
    return [(event.kind, event.thread) for event in unpack("struct event", reply.trace.events)]


def test_a_thread_stops_just_before_each_barrier_that_a_recording_names(tmp_path):
    operations = tuple(KeysAndValues(64).spelt("put", range(20)))
    steps = tuple(Step(which=index) for index in range(19))
    scout = Request("evict", steps, task=C.TASK_SCOUT, options=C.OPTION_LANDMARKS, threads=2)
    with Worker(build_target(key_set(tmp_path))) as worker:
        reply = worker.ask(Request(**vars(scout) | {"operations": operations}))
        places = unpack("struct stopping_place", reply.places)
        numbers = [
            place.pause % C.PAUSE_SPAN for place in places if place.step == 18 and place.pause
        ]
        assert numbers == [2, 3]  # those of the move: its first is that of every put
        for number in numbers:
            stopped = steps[18]._replace(pause=C.PAUSE_AT_BARRIER + number)
            events = events_of(worker, (*steps[:18], stopped, Step(which=19, thread=1)), operations)
            before = events[: events.index((C.EVENT_BEGIN, 1))]
            assert before.count((C.EVENT_FENCE, 0)) == 18 + number - 1
            assert events[len(before) + 1] == (C.EVENT_FENCE, 0)


def test_a_thread_can_be_stopped_twice_in_a_step(tmp_path):
    operations = (Operation(b"put k01 a"), Operation(b"get k01"))
    rivals = (Step(which=1, thread=1),) * 2
    with Worker(build_target(key_set(tmp_path))) as worker:
        turns = []
        for again in (0, C.PAUSE_AT_BARRIER + 1):
            events = events_of(worker, (Step(pause=1, again=again), *rivals), operations)
            kinds = (C.EVENT_BEGIN, C.EVENT_STORE, C.EVENT_END)
            threads = (thread for kind, thread in events if kind in kinds)
            turns.append([thread for thread, _ in itertools.groupby(threads)])
    assert turns == [[0, 1, 0, 1], [0, 1, 0, 1, 0]]


def places_of(worker, steps, operations, threads):
    request = Request(
        "evict", steps, task=C.TASK_SCOUT, options=C.OPTION_LANDMARKS, threads=threads
    )
    reply = worker.ask(Request(**vars(request) | {"operations": operations}))
    return [(place.step, place.pause) for place in unpack("struct stopping_place", reply.places)]


def failing_pauses(worker, steps, operations, pauses, threads):
    """Those with which the last step but one makes the workload fail."""

    def fails(pause):
        stopped = (*steps[:-2], steps[-2]._replace(pause=pause), steps[-1])
        request = Request("evict", stopped, operations=operations, threads=threads, aimed_tail=2)
        return worker.ask(request).violations

    return list(filter(fails, pauses))


def test_each_load_outside_a_mutex_is_a_place_to_stop_a_reader(tmp_path):
    operations = (Operation(b"get k01"), Operation(b"put k01 a"))
    steps = (Step(which=0), Step(which=1, thread=1))
    with Worker(build_target(key_set(tmp_path, "READS_WITHOUT_THE_LOCK"))) as worker:
        places = places_of(worker, steps, operations, 2)
        loads = [
            [pause for at, pause in places if at == step and pause // C.PAUSE_SPAN == 2]
            for step in (0, 1)
        ]
        assert len(failing_pauses(worker, steps, operations, loads[0], 2)) == 1 < len(loads[0])
    assert not loads[1]  # the put's own are all made with the lock


def test_a_thread_of_the_targets_own_is_stopped_at_its_barriers(tmp_path):
    operations = tuple(KeysAndValues(64).spelt("put", range(20)))
    steps = tuple(Step(which=index) for index in range(20))
    failing = []
    for bug in ("UNLOCKS_EARLY_IN_A_MOVE", "NO_BUG"):
        with Worker(build_target(key_set(tmp_path, "MOVES_IN_THE_BACKGROUND", bug))) as worker:
            places = places_of(worker, steps, operations, 1)
            places = [(step, pause) for step, pause in places if pause > C.PAUSE_AT_BARRIER]
            assert places == [(18, C.PAUSE_IN_BACKGROUND + number) for number in (1, 2)]
            pauses = [0, *(pause for _, pause in places)]
            failing.append(failing_pauses(worker, steps, operations, pauses, 1))
    assert failing == [[C.PAUSE_IN_BACKGROUND + 2], []]
