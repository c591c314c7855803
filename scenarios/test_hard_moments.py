"""The hardest moments of each design, written by hand because a search seldom comes upon them.

The manifests in variants/ build a design with a smaller constant, so that a short workload gets
there. Each test asserts that its workload reaches the moment, and that one which is nearly the same
does not. So a change to a design cannot leave a test that passes without testing anything.
"""

import itertools

import pytest
from moments import run, runs_line

from crashtest.scenario import Scenario

pytestmark = pytest.mark.crash

SUPERBLOCK_BYTES = 16 * 1024


def assert_held(results):
    assert {verdict for result in results for verdict in result.properties.values()} == {"held"}


def check_moment(crash, target, fault, is_reached, workload, near_miss):
    assert is_reached(run(target, workload))
    assert not is_reached(run(target, near_miss))
    assert_held(crash.check(target, fault, workload=workload))


def between_holes(size, holes=2):
    s = Scenario()
    before, middle, after, _guard = (s.alloc(size) for _ in range(4))
    for neighbour in (before, after)[:holes]:
        s.free(neighbour)
    s.reopen()
    s.free(middle)
    s.alloc(3 * size)
    return s


def test_undolog_coalesces_a_run_with_both_neighbours(crash):
    size = 140_000
    run_bytes = -(-size // SUPERBLOCK_BYTES) * SUPERBLOCK_BYTES

    def makes_one_run_of_three(done):
        return any(store.value == 3 * run_bytes for store in done.within("undolog_free_large"))

    workloads = between_holes(size), between_holes(size, holes=1)
    check_moment(crash, "undolog", "evict", makes_one_run_of_three, *workloads)


def test_pointerish_coalesces_a_block_with_both_neighbours(crash):
    def takes_both_in_one_free(done):
        forward = {store.step for store in done.within("claim_free_successor")}
        backward = {store.step for store in done.made_by("block->anext &= ~(uintptr_t)LIVE;")}
        return forward & backward

    workloads = between_holes(200), between_holes(200, holes=1)
    check_moment(crash, "pointerish", "restart", takes_both_in_one_free, *workloads)


def test_undolog_takes_back_the_pool_of_a_dead_thread(crash):
    def workload(ends):
        s = Scenario()
        with s.thread(1):
            kept, returned = s.alloc(64), s.alloc(64)
            s.free(returned)
            if ends:
                s.end_thread()
        s.alloc(64)
        s.free(kept)
        return s

    def refills_from_what_it_left(done):
        drained = [store for store in done.within("undolog_pool_drain") if store.thread]
        later = done.stores[done.stores.index(drained[0]) :] if drained else []
        return any(store.is_within("refill") for store in later)

    workloads = workload(ends=True), workload(ends=False)
    check_moment(crash, "undolog", "evict", refills_from_what_it_left, *workloads)


def changes(abort):
    s = Scenario()
    freed, written = s.alloc(64), s.alloc(64)
    with s.transaction(abort=abort):
        s.alloc(200)
        s.free(freed)
        s.write(written)
    if abort:
        s.free(freed)
    return s


def test_undolog_tx_undoes_an_aborted_transaction(crash):
    def restores_and_frees(done):
        return done.within("restore") and done.made_by("release(slot, journal->allocated[")

    check_moment(crash, "undolog-tx", "evict", restores_and_frees, changes(True), changes(False))


def test_logstruct_forgets_an_aborted_transaction(crash):
    def aborts_all_three(done):
        return done.aborted_ops == 3

    check_moment(crash, "logstruct", "evict", aborts_all_three, changes(True), changes(False))


def test_pmemobj_undoes_an_aborted_transaction(crash):
    def stores_as_it_aborts(done):
        return done.within("ct_abort")

    check_moment(crash, "pmemobj", "restart", stores_as_it_aborts, changes(True), changes(False))


def test_logstruct_is_interrupted_while_its_cleaner_copies(crash):
    def workload(writes):
        s = Scenario()
        survivor = s.alloc(64)
        for dead in [s.alloc(400) for _ in range(3)]:
            s.free(dead)
        for _ in range(writes):  # the adapter cleans at every tenth commit
            s.write(survivor)
        return s

    def copies(done):
        return done.within("commit_copies")

    check_moment(crash, "logstruct", "evict", copies, workload(writes=3), workload(writes=1))


def test_logstruct_commits_while_its_background_thread_copies(crash):
    """Each tenth commit wakes the thread. With enough to copy, its turn ends in the middle."""

    def workload(dead_objects):
        s = Scenario()
        with s.transaction():
            written, freed, *_ = (s.alloc(80) for _ in range(24))
        for dead in [s.alloc(1500) for _ in range(dead_objects)]:
            s.free(dead)
        for _ in range(7):
            s.write(written)
        s.replace(freed, 80)
        return s

    def commits_between_a_copy_and_its_release(done):
        return any(
            one.step is None and one.is_within("commit_copies") and following.step is not None
            for one, following in itertools.pairwise(done.stores)
        )

    target, workloads = "variants/logstruct-background.toml", (workload(4), workload(3))
    check_moment(crash, target, "evict", commits_between_a_copy_and_its_release, *workloads)


def test_logstruct_copies_a_piece_that_is_split_over_two_chunks(crash):
    def workload(filler_bytes):
        s = Scenario()
        filler = s.alloc(filler_bytes)
        split = s.alloc(2000)
        s.free(filler)
        for _ in range(6):  # the adapter cleans at every tenth commit
            s.write(split)
        return s

    def splits_and_then_copies(done):
        heads = done.made_by("0, share.head);")
        copied_bytes = 8 * len({store.location for store in done.within("commit_copies")})
        return {store.step for store in heads} == {1} and copied_bytes >= 2000

    workloads = workload(31_000), workload(20_000)
    check_moment(crash, "logstruct", "evict", splits_and_then_copies, *workloads)


def check_moment_of_recovery(crash, variant, usual, file, text, workload):
    """With the design's usual constant, the same workload must miss the moment."""
    assert runs_line(variant, workload, file, text)
    assert not runs_line(usual, workload, file, text)
    assert_held(crash.check(variant, "evict", workload=workload))


def test_logstruct_recovers_in_parallel(crash):
    s = Scenario()
    written, freed = s.alloc(64), s.alloc(64)
    with s.thread(1):  # which has chunks of its own
        s.write(written)
        s.free(freed)
    variant, joining = "variants/logstruct-parallel.toml", "pthread_join(worker->thread"
    check_moment_of_recovery(crash, variant, "logstruct", "/recovery.c", joining, s)


def test_gc_overflows_its_mark_stack(crash):
    s = Scenario()
    objects = [s.alloc(32) for _ in range(7)]  # the root refers to them all
    s.drop(objects[0])
    variant, sharing = "variants/gc-small-stack.toml", "marker->count -= half;"
    check_moment_of_recovery(crash, variant, "gc", "/mark.c", sharing, s)


def test_atlas_goes_round_its_log(crash):
    """The log has 32 entries, and each operation takes several."""

    def uses_an_entry_again(done):
        places = [store.location for store in done.made_by("entry->position = position;")]
        return len(set(places)) < len(places)

    operations = ["push 0 a", "push 0 b", "pop 0"]
    check_moment(crash, "gc-atlas", "evict", uses_an_entry_again, operations * 4, operations)


def test_cowtree_goes_round_its_ring_of_free_pages(crash):
    """Once the tree has two levels, each put frees two pages.

    The extra put at the start makes the count odd, so that one pair straddles the ring's end.
    """

    def wraps_inside_one_put(done):
        pairs = itertools.pairwise(done.within("append_to_free_list"))
        return any(one.step == other.step and other.location < one.location for one, other in pairs)

    even = [f"put k{number % 6} v{number}" for number in range(38)]
    target = "variants/cowtree-small-ring.toml"
    check_moment(crash, target, "evict", wraps_inside_one_put, ["put k0 v", *even], even)
