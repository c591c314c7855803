"""Heaps that libc writes and reads: by its string functions, by descriptors, and as mutexes."""

import pytest
from support.storage import UNFLUSHED, UNORDERED, assert_caught, assert_holds, lost_in, target

SEEN = [
    *(("by_libc", way, "evict") for way in ("memcpy", "memset", "strcpy", "snprintf")),
    ("written", "pwrite", "page"),
    ("written", "pwrite", "evict"),
    ("written", "write", "page"),
    ("written", "pwritev", "page"),
]


@pytest.mark.parametrize(
    ("storage", "way", "fault"),
    [
        *SEEN,
        ("written", "O_DSYNC", "page"),
        ("written", "RWF_DSYNC", "page"),
        ("written", "pair", "kill"),
    ],
)
def test_correct_allocator_passes(storage, way, fault):
    assert_holds(target(storage, way), fault)


@pytest.mark.parametrize(("storage", "way", "fault"), [*SEEN, ("written", "stream", "page")])
def test_misordered_store_is_caught_and_named(storage, way, fault):
    planted, *expected = UNORDERED
    violation = assert_caught(target(storage, way, planted), fault, *expected)
    assert lost_in(violation) == {"storage_write_cell()"}


def test_write_without_its_sync_flag_is_caught():
    planted, *expected = UNFLUSHED
    assert_caught(target("written", "RWF_DSYNC", planted), "page", *expected)


def test_kill_comes_between_two_writes():
    assert_caught(target("written", "pair", "two-writes"), "kill", "recovers", "pair is torn")


def test_reading_through_a_stream_is_exhaustive():
    assert_holds(target("written", "stream"), "page", in_process=False)


@pytest.mark.parametrize(("way", "fault"), [("swab", "evict"), ("swab-msync", "page")])
def test_store_that_is_not_intercepted_is_found_by_comparison(way, fault):
    result = assert_holds(target("by_libc", way), fault, exhaustive=False)
    assert "found by comparison" in " ".join(result.notes)


def test_read_that_is_not_intercepted_is_not_called_exhaustive():
    assert_holds(target("by_libc", "swab-reads"), "evict", exhaustive=False)


@pytest.mark.parametrize("way", ["swab", "swab-reads"])
def test_fault_behind_a_function_that_is_not_intercepted_is_caught(way):
    planted, *expected = UNORDERED
    assert_caught(target("by_libc", way, planted), "evict", *expected)


@pytest.mark.parametrize(
    ("way", "fault"), [("anew", "evict"), ("anew", "kill"), ("robust", "kill")]
)
def test_mutex_in_the_heap_passes(way, fault):
    assert_holds(target("mutex", way, threads=2), fault, in_process=way == "anew")


@pytest.mark.parametrize(
    ("way", "planted", "fault", "cause"),
    [
        ("anew", "stale", "kill", "deadlock|wait"),
        ("robust", "inconsistent", "kill", "SIGABRT"),
        ("robust", "", "evict", "deadlock|wait"),  # no kernel marks it when the power fails
    ],
)
def test_mutex_that_a_crash_leaves_locked_is_caught(way, planted, fault, cause):
    assert_caught(target("mutex", way, planted), fault, "disjoint", cause)
