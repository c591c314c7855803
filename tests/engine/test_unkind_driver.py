"""The driver does what real programs do, and the stand-ins give what the real things may."""

import pytest
from support.pass_subjects import BOUNDED, CONTENTS, blocks, nodes, table, verdicts
from support.planting import run
from support.toys import replayed
from support.verdict_subjects import breaks, holds, only_on_x86, subject

from crashtest.base.errors import CannotTestError

SHORT = {"workloads": 8, "steps": 8, "survey_rounds": 3}
LARGE = {"block_bytes": 1 << 19, "heap_size": 4 << 20}


def failure(manifest, fault, name, **bounds):
    """The violation, whose seed must replay."""
    (violation,) = run(manifest, fault, [name], **SHORT | bounds).violations
    assert replayed(manifest, violation)[1] == violation.cause
    return violation


@pytest.mark.parametrize(("bug", "in_full"), [("guard-at-end", False), ("guard-inside", True)])
def test_the_ends_of_a_large_object_are_written_and_sometimes_all(bug, in_full):
    violation = failure(blocks(bug, "CHECK", **LARGE), "restart", "recovers")
    assert violation.cause == "ct_check says: a guard was overwritten"
    assert any("written in full" in line.text for line in violation.story) == in_full


def test_large_objects_raise_no_false_alarm():
    held = verdicts(blocks("", "CHECK", **LARGE), "restart", BOUNDED)
    assert held == dict.fromkeys(BOUNDED, "held")


@pytest.mark.parametrize(
    ("manifest", "name", "first"),
    [
        (blocks("lazy-alloc", "WALK"), "disjoint", "an allocation is the first call"),
        (blocks("lazy-free", "WALK"), "disjoint", "a free is the first change"),
        (table("leaves-record overwrites-record"), "disjoint", "an operation comes before"),
        (table("leaves-record lazy-dump", "CHECK"), "durable", "ct_check is not called"),
        (table("leaves-record lazy-get", "GET"), "durable", "ct_get is the first call"),
    ],
)
def test_any_call_may_be_the_first_after_recovery(manifest, name, first):
    assert f"That happens only if {first}" in failure(manifest, "kill", name, crashes=1).cause


def test_a_second_crash_may_come_before_any_dump():
    violation = failure(table("overwrites-record"), "kill", "durable")
    assert "recover, with no walk or dump" in [line.text for line in violation.story]


def test_a_writer_may_drop_an_operation_in_flight_that_a_reader_would_finish():
    held = verdicts(table("drops-record"), "kill", CONTENTS, workloads=8, steps=8)
    assert held == dict.fromkeys(CONTENTS, "held")


@pytest.mark.parametrize("pace", ["", "throttled"])
def test_the_targets_own_threads_run_during_the_checks(pace):
    violation = failure(blocks(f"background unflushed {pace}"), "evict", "disjoint", crashes=1)
    assert "which is reachable" in violation.cause


@pytest.mark.parametrize(
    ("bug", "fault", "lost"), [("unflushed-null", "evict", True), ("frees-first", "kill", False)]
)
def test_the_persistent_malloc_gives_used_memory_and_spoils_what_is_freed(bug, fault, lost):
    violation = failure(nodes(bug), fault, "durable")
    assert any(sign in violation.cause for sign in ("SIGSEGV", "SIGBUS", r"\xdb"))
    assert bool(violation.lost) == lost


def test_it_notices_a_double_free():
    assert "SIGABRT" in failure(nodes("frees-before-forgetting"), "kill", "recovers").cause


def test_no_bit_of_its_used_memory_is_always_clear():
    with pytest.raises(CannotTestError, match="nothing that was never initialised"):
        verdicts(nodes("unset-flags"), "kill", CONTENTS)


@pytest.mark.parametrize("way", ["", "calloc"])
def test_its_calloc_gives_zeros(way):
    held = verdicts(nodes(way), "evict", CONTENTS, workloads=4, steps=8)
    assert held == dict.fromkeys(CONTENTS, "held")


@only_on_x86
@pytest.mark.parametrize("way", ["first-only", "own-only", "system-call"])
def test_steps_run_on_any_processor(way):
    violation = breaks(subject("processors.c", way), "kill", survey_rounds=3)
    assert violation.cause == "ct_check says: the count is wrong"
    assert any("processor" in line.text for line in violation.story)


@only_on_x86
def test_a_thread_may_move_within_a_step():
    violation = breaks(subject("processors.c", "asks-twice"), "kill", survey_rounds=3)
    assert "SIGABRT" in violation.cause
    assert violation.story[-1].text.endswith("moving between processors")


@only_on_x86
@pytest.mark.parametrize("way", ["", "pinned"])
def test_it_stays_among_those_that_exist_and_that_it_may_use(way):
    holds(subject("processors.c", way), "kill", survey_rounds=3)
