"""Crashes during and after recovery, long chains of crashes, and kill-evict.

The targets are the toy allocators in subjects/concurrent/.
"""

import re

import pytest
from support.concurrent_toys import breaks, concurrent_toy, holds
from support.toys import replayed, toy

from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.search.seed import decode
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

CHURN = (Step(Kind.ALLOC), Step(Kind.FREE))


def crash_notes(violation):
    return [line for line in violation.story if re.search("killed|power lost", line.note)]


def soak(manifest, crashes, options=0, fault="evict", sought=("recovers", "leak-bounded")):
    request = Request(fault, CHURN, sought=frozenset(sought), options=options, crashes=crashes)
    with Worker(build_target(manifest)) as worker:
        return worker.ask(request)


@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_a_recovery_that_is_not_idempotent_needs_two_crashes(tmp_path, fault):
    manifest = concurrent_toy(tmp_path, "retires_early", "OWN_WRITE")
    holds(manifest, fault, (), workloads=4, steps=6, crashes=1)
    violation = breaks(manifest, "leak-free", fault, steps=6, crashes=2)
    first, second = crash_notes(violation)
    assert first.note.startswith("crash 1: ")
    assert second.note.startswith("crash 2: ")
    assert second.text == "recover"
    assert replayed(manifest, violation)[0] == "LEAK"


def test_a_sound_recovery_survives_further_crashes(tmp_path):
    manifest = toy(tmp_path, "transactions", threads=3)
    result = holds(manifest, "evict", (), workloads=3, steps=6, crashes=3)
    assert "The longest chain had 3 crashes." in result.notes[-1]


def test_a_slow_leak_shows_only_in_a_soak(tmp_path):
    manifest = concurrent_toy(tmp_path, "wearing", "WEARS_AT=6", threads=1)
    holds(manifest, crashes=4, workloads=4, steps=6)
    violation = breaks(manifest, "leak-bounded", crashes=12, workloads=1, steps=6)
    assert len(decode(violation.seed).history) >= 6
    assert len(crash_notes(violation)) == len(decode(violation.seed).history)
    assert replayed(manifest, violation)[0] == "CAPACITY"


@pytest.mark.parametrize("options", [0, C.OPTION_COMPARE], ids=["hooked", "sampled"])
@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_a_soak_has_all_its_crashes_and_judges_capacity(tmp_path, fault, options):
    reply = soak(concurrent_toy(tmp_path, "wearing"), 30, options, fault)
    assert not reply.violations
    assert reply.record.longest_chain == 30
    assert reply.record.capacity_checks
    if options:
        assert reply.record.states < 30 * 20


@pytest.mark.parametrize("options", [0, C.OPTION_COMPARE], ids=["hooked", "sampled"])
def test_a_soak_gets_on_with_the_workload(tmp_path, options):
    manifest = concurrent_toy(tmp_path, "wearing", "REFUSED=25")
    assert not soak(manifest, 3, options, sought=["recovers"]).violations
    (found,) = soak(manifest, 60, options, sought=["recovers"]).violations
    assert found.finding.reason == C.REASON_OPEN_FAILED


def test_only_kill_evict_catches_trust_in_what_a_kill_left_unflushed(tmp_path):
    manifest = concurrent_toy(tmp_path, "trusting")
    for fault in ("kill", "evict"):
        holds(manifest, fault, workloads=8, steps=4, crashes=3)
    violation = breaks(manifest, "durable", "kill-evict", workloads=40, steps=4)
    first, second = crash_notes(violation)
    assert (first.text, "killed here" in first.note) == ("create the heap", True)
    assert "power lost" in second.note
    (site,) = violation.lost
    assert site.startswith("trusting.c:")
    assert replayed(manifest, violation)[0] == "WRONG_REF"
    fixed = concurrent_toy(tmp_path, "trusting", "FLUSHES_AGAIN")
    holds(fixed, "kill-evict", workloads=40, steps=4)
