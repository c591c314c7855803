"""Leaks are judged on heaps that are too large to fill, and on heaps that grow."""

import pytest
from support.pass_subjects import blocks, verdicts
from support.planting import run

from crashtest.base.steps import Step

HEAPS = {
    "large": {"heap_size": 64 << 30},
    "grows": {"when_full": "grows"},
}
LEAKS = ["leak-bounded"]


@pytest.mark.parametrize(
    ("heap", "parts"), [("grows", ""), ("grows", "WALK"), ("large", "WALK READ_WRITE")]
)
@pytest.mark.parametrize(("way", "verdict"), [("", "held"), ("strands", "broken")])
def test_space_that_a_crash_strands_is_missed(way, verdict, heap, parts):
    manifest = blocks(f"{way} {heap}", parts, 4096, **HEAPS[heap])
    assert verdicts(manifest, "kill", LEAKS, crashes=1) == {"leak-bounded": verdict}


def test_a_growing_heap_must_use_freed_space_again():
    manifest = blocks("grows never-reuses", "WALK", 4096, when_full="grows")
    (violation,) = run(manifest, "restart", LEAKS, workloads=1, steps=2).violations
    assert violation.cause.startswith("Freed space is not used again.")
    assert "the part of the heap that was used" in violation.cause


@pytest.mark.parametrize("settings", [{"heap_size": 1 << 20}, *HEAPS.values()])
def test_frees_that_wait_for_a_while_are_no_leak(settings):
    manifest = blocks(f"defers {settings.get('when_full')}", "WALK", 4096, **settings)
    assert verdicts(manifest, "restart", LEAKS) == {"leak-bounded": "held"}


def test_nor_is_space_that_is_held_back_only_after_every_other_run():
    """With this many ops, one twin runs them an odd number of times, and the next an even one."""
    manifest = blocks("every-other-time", heap_size=1 << 20)
    workload = (Step(repeat=12),)
    assert verdicts(manifest, "restart", LEAKS, workload) == {"leak-bounded": "held"}


def test_nor_are_frees_that_wait_for_a_checkpoint():
    manifest = blocks("at-checkpoints", "WALK CHECKPOINTS")
    assert verdicts(manifest, "restart", LEAKS) == {"leak-bounded": "held"}


def test_a_large_heap_that_takes_new_space_first_is_filled_if_it_can_be():
    manifest = blocks("new-first", "WALK", 1 << 22, heap_size=1 << 30, max_size=256)
    assert verdicts(manifest, "restart", LEAKS) == {"leak-bounded": "held"}


def test_otherwise_its_leaks_are_unchecked():
    manifest = blocks("new-first", "WALK", 1 << 16, heap_size=64 << 30, max_size=256)
    result = run(manifest, "restart", ["durable", *LEAKS], workloads=1, steps=2)
    assert result.properties == {"durable": "held", "leak-bounded": "unchecked"}
    assert any(note.startswith("Unchecked: leaks could not be judged") for note in result.notes)
