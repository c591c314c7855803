"""Generated workloads: repeatable, within their bounds, and with every shape that finds bugs."""

import itertools
import sys
from collections import Counter

import pytest
from support.command import crashtest

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, SIMPLEST, Kind
from crashtest.config.options import Options
from crashtest.workloads.allocator_steps import Abilities, Generator

PLAIN = Abilities(features=0, collector=False, threads=1)
FEATURES = C.FEATURE_REALLOC | C.FEATURE_TRANSACTIONS | C.FEATURE_CHECKPOINTS
ABLE = Abilities(FEATURES | C.FEATURE_ABORT, True, threads=3, heap_size=8 << 20, max_calls=64)
OPTIONAL = {Kind.DROP, Kind.REALLOC, Kind.BATCH, Kind.CHECKPOINT, Kind.END_THREAD}
OPTIONAL |= {Kind.TRANSACTION, Kind.ABORT}
SUPERBLOCK_BYTES = 16 << 10


def generate(abilities, count, steps=40, seed=0):
    return list(map(Generator(seed, abilities, steps).workload, range(count)))


def steps_of(workloads, *kinds):
    return [step for steps in workloads for step in steps if not kinds or step.kind in kinds]


@pytest.fixture(scope="module")
def plain():
    """What a run with the default options gives the simplest target."""
    return generate(PLAIN, 200)


@pytest.fixture(scope="module")
def able():
    return generate(ABLE, 100)


def test_a_workload_depends_on_its_number_and_not_on_those_before(able):
    generator = Generator(0, ABLE, 40)
    for number in (17, 3, 17, 0):
        assert generator.workload(number) == able[number]


def test_another_process_makes_the_same_workload(able, tmp_path):
    script = (
        "from crashtest.workloads.allocator_steps import *\n"
        f"print([tuple(map(int, step)) for step in Generator(0, {ABLE}, 40).workload(6)])"
    )
    done = crashtest(script, cwd=tmp_path, command=(sys.executable, "-c"))
    assert done.stdout == f"{[tuple(map(int, step)) for step in able[6]]}\n"


def test_seeds_and_numbers_give_different_workloads(plain):
    long = [steps for steps in plain[:20] + generate(PLAIN, 20, seed=1) if len(steps) > 5]
    assert len(set(long)) == len(long) >= 20


@pytest.mark.parametrize("most", [1, 2, 7, 101, 250])
def test_lengths_reach_the_bound_and_keep_it(most):
    lengths = [len(steps) for steps in generate(ABLE, 6, most)]
    assert min(lengths) >= 1
    assert max(lengths) == most


def test_every_field_is_one_that_a_seed_can_hold(plain, able):
    for step in steps_of(plain + able):
        assert all(a <= b <= c for a, b, c in zip(SIMPLEST, step, LARGEST, strict=True)), step


def test_kinds_are_those_of_the_c_side():
    assert [getattr(C, f"STEP_{kind.name}") for kind in Kind] == list(range(C.STEP_KIND_COUNT))


def test_a_plain_target_gets_every_kind_but_the_optional_ones(plain):
    assert {step.kind for step in steps_of(plain)} == set(Kind) - OPTIONAL


@pytest.mark.parametrize(
    ("abilities", "kinds"),
    [
        (Abilities(0, True, 1), {Kind.DROP}),
        (Abilities(C.FEATURE_REALLOC, False, 1), {Kind.REALLOC}),
        (Abilities(C.FEATURE_TRANSACTIONS, False, 1), {Kind.BATCH, Kind.TRANSACTION}),
        (
            Abilities(C.FEATURE_TRANSACTIONS | C.FEATURE_ABORT, False, 1),
            {Kind.BATCH, Kind.TRANSACTION, Kind.ABORT},
        ),
        (Abilities(C.FEATURE_CHECKPOINTS, False, 1), {Kind.CHECKPOINT}),
        (Abilities(0, False, 2), {Kind.END_THREAD}),
    ],
)
def test_each_ability_brings_its_own_kinds(abilities, kinds):
    assert {step.kind for step in steps_of(generate(abilities, 16))} & OPTIONAL == kinds


def test_threads_are_used_up_to_the_bound(plain, able):
    assert {(step.thread, step.pause, step.hold) for step in steps_of(plain)} == {(0, 0, 0)}
    assert {step.thread for step in steps_of(able)} == {0, 1, 2}
    assert len({step.pause for step in steps_of(able)}) > 50


def test_sizes_go_from_one_byte_to_several_superblocks_and_most_are_small(plain):
    sizes = sorted(step.size for step in steps_of(plain, Kind.ALLOC))
    assert sizes[0] == 1
    assert sizes[len(sizes) // 2] < 1024
    assert sizes[-1] > 4 * SUPERBLOCK_BYTES
    assert {size.bit_length() for size in sizes} == set(range(1, 18))


def test_sizes_are_biased_to_boundaries(plain):
    sizes = [step.size for step in steps_of(plain, Kind.ALLOC) if step.size > 200]
    powers = {1 << shift for shift in range(8, 17)}
    for nudge in (-1, 0, 1):  # an even spread over even the smallest sizes would give 0.2%
        assert sum(size - nudge in powers for size in sizes) > 0.01 * len(sizes), nudge


def test_objects_have_room_for_lists_and_trees_and_are_shared_and_moved(plain):
    assert {step.refs for step in steps_of(plain, Kind.ALLOC)} >= {0, 1, 2, 3}
    for kind in (Kind.LINK, Kind.MOVE):
        assert len({(step.which, step.where) for step in steps_of(plain, kind)}) > 50


def test_bursts_of_hundreds_are_allocated_and_then_freed(plain):
    bursts = [[step.kind for step in steps if step.repeat >= 100] for steps in plain]
    assert sum(kinds[:2] == [Kind.ALLOC, Kind.FREE] for kinds in bursts) >= 5
    assert len({step.stride for step in steps_of(plain, Kind.FREE) if step.repeat >= 100}) > 1


def test_full_heaps_and_reopens_are_common_but_not_the_rule(plain):
    having = Counter(kind for steps in plain for kind in {step.kind for step in steps})
    assert 5 <= having[Kind.FILL] <= 30
    assert 20 <= having[Kind.REOPEN] <= 120


def test_a_collector_gets_garbage_after_links_that_can_close_a_cycle(able):
    orders = [
        [step.kind for step in steps if step.kind in (Kind.LINK, Kind.DROP)] for steps in able
    ]
    assert sum(kinds[:1] == [Kind.LINK] and Kind.DROP in kinds for kinds in orders) >= 3


def test_a_few_workloads_have_large_objects_up_to_the_size_of_the_heap():
    workloads = generate(Abilities(0, False, 1, heap_size=1 << 20), 400, steps=6)
    largest = [max(step.size for step in steps) for steps in workloads]
    assert 5 <= sum(size > 100 << 10 for size in largest) <= 40
    assert 1000 << 10 < max(largest) <= 1 << 20


def test_a_few_transactions_are_nearly_as_long_as_the_target_allows(able):
    pairs = [pair for steps in able for pair in itertools.pairwise(steps)]
    heads = (Kind.TRANSACTION, Kind.ABORT)
    assert 1 <= sum(head.kind in heads and 32 <= step.repeat <= 64 for head, step in pairs) <= 15


def test_some_reopenings_come_a_few_in_a_row(plain):
    assert 2 <= max(step.repeat for step in steps_of(plain, Kind.REOPEN)) <= 5


def test_shards_share_out_every_workload_once():
    shards = [list(Options(workloads=10, shard=(i, 3)).workload_numbers()) for i in (1, 2, 3)]
    assert shards == [[0, 3, 6, 9], [1, 4, 7], [2, 5, 8]]
