"""The hardest moments of each design, written by hand because a search seldom comes upon them.

The manifests in variants/ build a design with a smaller constant, so that a short workload gets
there. To see that a test still runs the code that it is about, give its call `coverage=True`.
"""

import pytest

from crashtest.scenario import Scenario

pytestmark = pytest.mark.crash


def assert_held(results):
    assert {verdict for result in results for verdict in result.properties.values()} == {"held"}


def between_two_holes(size):
    s = Scenario()
    before, middle, after, _guard = (s.alloc(size) for _ in range(4))
    s.free(before)
    s.free(after)
    s.reopen()
    s.free(middle)
    s.alloc(3 * size)
    return s


def test_undolog_coalesces_a_run_with_both_neighbours(crash):
    assert_held(crash.check("undolog", "evict", workload=between_two_holes(140_000)))


def test_pointerish_coalesces_a_block_with_both_neighbours(crash):
    assert_held(crash.check("pointerish", "restart", workload=between_two_holes(200)))


def test_undolog_takes_back_the_pool_of_a_dead_thread(crash):
    s = Scenario()
    with s.thread(1):
        kept, returned = s.alloc(64), s.alloc(64)
        s.free(returned)
        s.end_thread()
    s.free(kept)
    s.alloc(64)
    assert_held(crash.check("undolog", "evict", workload=s))


def aborted_changes():
    s = Scenario()
    freed, written = s.alloc(64), s.alloc(64)
    with s.transaction(abort=True):
        s.alloc(200)
        s.free(freed)
        s.write(written)
    s.free(freed)
    return s


def test_undolog_tx_undoes_an_aborted_transaction(crash):
    assert_held(crash.check("undolog-tx", "evict", workload=aborted_changes()))


def test_logstruct_forgets_an_aborted_transaction(crash):
    assert_held(crash.check("logstruct", "evict", workload=aborted_changes()))


def test_pmemobj_undoes_an_aborted_transaction(crash):
    assert_held(crash.check("pmemobj", "restart", workload=aborted_changes()))


def test_logstruct_is_interrupted_while_its_cleaner_copies(crash):
    s = Scenario()
    survivor = s.alloc(64)
    for dead in [s.alloc(400) for _ in range(3)]:
        s.free(dead)
    for _ in range(3):  # the adapter cleans at every tenth commit
        s.write(survivor)
    assert_held(crash.check("logstruct", "evict", workload=s))


def test_logstruct_commits_while_its_background_thread_copies(crash):
    """The tenth commit wakes the thread, whose copy takes several turns between the next ones."""
    s = Scenario()
    with s.transaction():
        written, freed, *_ = (s.alloc(80) for _ in range(24))
    for dead in [s.alloc(1500) for _ in range(3)]:
        s.free(dead)
    for _ in range(7):
        s.write(written)
    s.replace(freed, 80)
    assert_held(crash.check("variants/logstruct-background.toml", "evict", workload=s))


def test_logstruct_copies_a_piece_that_is_split_over_two_chunks(crash):
    s = Scenario()
    filler = s.alloc(31_000)
    split = s.alloc(2000)
    s.free(filler)
    for _ in range(6):  # the adapter cleans at every tenth commit
        s.write(split)
    assert_held(crash.check("logstruct", "evict", workload=s))


def test_logstruct_recovers_in_parallel(crash):
    s = Scenario()
    written, freed = s.alloc(64), s.alloc(64)
    with s.thread(1):  # which has chunks of its own
        s.write(written)
        s.free(freed)
    assert_held(crash.check("variants/logstruct-parallel.toml", "evict", workload=s))


def test_gc_overflows_its_mark_stack(crash):
    s = Scenario()
    objects = [s.alloc(32) for _ in range(7)]  # the root refers to them all
    s.drop(objects[0])
    assert_held(crash.check("variants/gc-small-stack.toml", "evict", workload=s))


def test_atlas_goes_round_its_log(crash):
    """The log has 32 entries, and each operation takes several."""
    operations = ["push 0 a", "push 0 b", "pop 0"] * 4
    assert_held(crash.check("gc-atlas", "evict", workload=operations))


def test_cowtree_goes_round_its_ring_of_free_pages(crash):
    """Once the tree has two levels, each put frees two pages.

    The extra put at the start makes the count odd, so that one pair straddles the ring's end.
    """
    operations = ["put k0 v", *(f"put k{number % 6} v{number}" for number in range(38))]
    assert_held(crash.check("variants/cowtree-small-ring.toml", "evict", workload=operations))
