"""Children that are used again give the answers of new ones."""

import os
from dataclasses import replace

import psutil
import pytest
from planting import run
from toys import toy

from crashtest.build import build_target
from crashtest.campaign import Campaign, Question
from crashtest.catalog import built_in_paths, find_target
from crashtest.options import Options
from crashtest.protocol import Request
from crashtest.records import C
from crashtest.runner import open_pool
from crashtest.steps import Kind, Step
from crashtest.worker import Worker

INSTRUMENTED = [name for name in built_in_paths() if not find_target(name).libs]
MANY = (Step(size=8, refs=1, repeat=20), Step(Kind.REOPEN), Step(size=8))


def answers(reply):
    record = reply.record
    counts = (record.states, record.events_recorded, record.capacity_checks, record.later_crashes)
    return *counts, record.judged, reply.outcomes, reply.site_uses


@pytest.mark.parametrize("name", INSTRUMENTED)
def test_reuse_changes_no_answer(name):
    manifest = find_target(name)
    fault = "evict" if "evict" in manifest.promises else "restart"
    promised = manifest.promises[fault]
    options = Options(workloads=3, steps=8, crashes=3)
    with open_pool(manifest, 1, lambda _: None) as pool:
        campaign = Campaign(pool, Question(fault, promised, promised), options, lambda *_: None)
        for request in campaign.requests():
            plain = replace(request, sought=frozenset(promised), options=C.OPTION_OUTCOMES)
            reused = pool.ask(replace(plain, options=plain.options | C.OPTION_REUSE))
            with Worker(pool.build) as new:
                fresh = new.ask(plain)
            assert reused.record.options & C.OPTION_REUSE
            assert answers(reused) == answers(fresh)


def residents(worker):
    return set(psutil.Process(worker._process.pid).children())


def test_sessions_and_recoveries_each_keep_a_child_which_may_be_killed(tmp_path):
    request = Request("evict", MANY, frozenset({"durable"}), options=C.OPTION_REUSE, crashes=2)
    with Worker(build_target(toy(tmp_path))) as worker:
        first = worker.ask(request)
        kept = residents(worker)
        assert len(kept) == 2
        assert answers(worker.ask(request)) == answers(first)
        assert residents(worker) == kept
        for child in kept:
            child.kill()
        while any(child.status() != psutil.STATUS_ZOMBIE for child in kept):
            os.sched_yield()
        again = worker.ask(request)
        assert (answers(again), again.violations) == (answers(first), ())
        assert not again.record.caveats & C.CAVEAT_REUSE_MISLED


def explore(folder, macro, fault, sought):
    """Twice, and never with OPTION_TWICE, which would compare with a new process."""
    request = Request(fault, MANY, frozenset(sought), options=C.OPTION_REUSE, crashes=2)
    with Worker(build_target(toy(folder, f"process {macro}"))) as worker:
        return [worker.ask(request) for _ in range(2)]


@pytest.mark.parametrize("macro", ["DESTRUCTOR", "EXIT_HANDLER", "EXIT_HANDLER_FROM_CONSTRUCTOR"])
def test_what_runs_at_exit_is_recorded(macro, tmp_path):
    for reply in explore(tmp_path, macro, "restart", ["durable"]):
        assert reply.violation_of("durable").finding.reason == C.REASON_WRONG_REF


def test_a_session_that_knows_its_process_ends_it(tmp_path):
    for reply in explore(tmp_path, "OWNER", "restart", ["recovers"]):
        assert not reply.violations
        assert not reply.record.caveats & C.CAVEAT_REUSE_MISLED


def test_memory_that_a_constructor_mapped_is_new_for_each_recovery(tmp_path):
    request = Request("kill", MANY[:1], frozenset({"recovers"}), focus=(1,))  # no fresh samples
    with Worker(build_target(toy(tmp_path, "process MAPPED_BY_CONSTRUCTOR"))) as worker:
        assert worker.ask(request).violation_of("recovers").finding.reason == C.REASON_OPEN_FAILED


def test_state_that_cannot_be_put_back_raises_no_alarm_and_is_named(tmp_path):
    result = run(toy(tmp_path, "process HIDDEN_STATE"), "evict", ["recovers"], workloads=3, steps=4)
    assert result.properties == {"recovers": "held"}
    assert any("keeps state out of sight" in note for note in result.notes)


def test_the_trace_is_the_same_on_any_core(tmp_path):
    build = build_target(toy(tmp_path, "process PROCESSORS"))
    fingerprints = set()
    for core in (None, *sorted(os.sched_getaffinity(0))[:2]):
        with Worker(build, core) as worker:
            assert core is None or os.sched_getaffinity(worker._process.pid) == {core}
            fingerprints.add(
                worker.ask(Request("evict", (), task=C.TASK_RECORD)).record.fingerprint
            )
    assert len(fingerprints) == 1
