"""A child process that is reset and used again answers just as a new one does."""

import os
import signal
from dataclasses import replace

import psutil
import pytest
from support.planting import run
from support.toys import toy

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.search.runner import open_pool
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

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
        campaign = Campaign(pool, Question(fault, promised, promised), options)
        for request in campaign.requests():
            plain = replace(request, sought=frozenset(promised), options=C.OPTION_OUTCOMES)
            reused = pool.ask(replace(plain, options=plain.options | C.OPTION_REUSE))
            with Worker(pool.build) as new:
                fresh = new.ask(plain)
            assert reused.record.options & C.OPTION_REUSE
            assert answers(reused) == answers(fresh)


def reused_children(worker):
    """The worker's other children are its templates, which are older than any with their layout."""
    children = sorted(psutil.Process(worker._process.pid).children(), key=lambda child: child.pid)
    templates = {tuple(child.cmdline()): child for child in reversed(children)}
    return set(children) - {child for child in templates.values() if len(child.cmdline()) > 1}


def test_sessions_and_recoveries_each_keep_a_child_which_may_be_killed(tmp_path):
    request = Request("evict", MANY, frozenset({"durable"}), options=C.OPTION_REUSE, crashes=2)
    with Worker(build_target(toy(tmp_path))) as worker:
        first = worker.ask(request)
        kept = reused_children(worker)
        assert len(kept) == 4  # one for recoveries, and one for each layout of sessions
        assert answers(worker.ask(request)) == answers(first)
        assert reused_children(worker) == kept
        for child in kept:
            child.kill()
        while any(child.status() != psutil.STATUS_ZOMBIE for child in kept):
            os.sched_yield()
        again = worker.ask(request)
        assert (answers(again), again.violations) == (answers(first), ())
        assert not again.record.caveats & C.CAVEAT_NO_REUSE


def explore(folder, macro, fault, sought, **keys):
    """Twice, and never with OPTION_TWICE, which would compare with a new process."""
    request = Request(fault, MANY, frozenset(sought), options=C.OPTION_REUSE, crashes=2)
    with Worker(build_target(toy(folder, f"process {macro}", **keys))) as worker:
        return [worker.ask(request) for _ in range(2)]


@pytest.mark.parametrize("macro", ["DESTRUCTOR", "EXIT_HANDLER", "EXIT_HANDLER_FROM_CONSTRUCTOR"])
def test_what_runs_at_exit_is_recorded(macro, tmp_path):
    for reply in explore(tmp_path, macro, "restart", ["durable"]):
        assert reply.violation_of("durable").finding.reason == C.REASON_WRONG_REF


def test_a_last_function_that_the_linker_names_is_recorded(tmp_path):
    for reply in explore(tmp_path, "", "restart", ["durable"], cflags=["-Wl,-fini=forget_root"]):
        assert reply.violation_of("durable").finding.reason == C.REASON_WRONG_REF


@pytest.mark.parametrize("macro", ["OWNER", "LIBC_VARIABLE"])
def test_a_session_that_can_tell_gets_a_new_process(macro, tmp_path):
    for reply in explore(tmp_path, macro, "restart", ["recovers"]):
        assert not reply.violations
        assert not reply.record.caveats & C.CAVEAT_NO_REUSE


@pytest.mark.parametrize("macro", ["MAPPED_BY_CONSTRUCTOR", "TAKEN_BY_CONSTRUCTOR"])
def test_memory_that_a_constructor_got_is_new_for_each_recovery(macro, tmp_path):
    request = Request("kill", MANY[:1], frozenset({"recovers"}), focus=(1,))  # no fresh samples
    with Worker(build_target(toy(tmp_path, f"process {macro}"))) as worker:
        assert worker.ask(request).violation_of("recovers").finding.reason == C.REASON_OPEN_FAILED


def test_an_address_of_an_earlier_sessions_thread_is_gone(tmp_path):
    steps = (Step(thread=1), Step(Kind.REOPEN))
    request = Request("restart", steps, frozenset({"recovers"}), options=C.OPTION_REUSE, threads=2)
    with Worker(build_target(toy(tmp_path, "process ADDRESS_OF_THREAD"))) as worker:
        finding = worker.ask(request).violation_of("recovers").finding
        assert (finding.phase, finding.actual) == (C.PHASE_CLOSE, signal.SIGSEGV)


def test_a_failure_that_a_new_start_does_not_repeat_is_no_pass(tmp_path):
    flag = f'-DFAILS_ONCE="{tmp_path}/failed"'
    with pytest.raises(CannotTestError, match="a workload failed once and passed once"):
        explore(tmp_path, "", "restart", ["durable"], cflags=[flag])


def test_a_trace_that_differs_with_no_reused_child_to_blame_is_no_pass(tmp_path):
    manifest = toy(tmp_path, "process", cflags=[f'-DDIFFERS_ONCE="{tmp_path}/differed"'])
    with pytest.raises(CannotTestError, match="two runs of one workload left different traces"):
        run(manifest, "restart", ["recovers"], workloads=1, steps=2)


def test_a_trace_that_differs_only_in_a_reused_child_raises_no_alarm_and_is_named(tmp_path):
    result = run(toy(tmp_path, "process DEEP_STACK"), "evict", ["recovers"], workloads=3, steps=4)
    assert result.properties == {"recovers": "held"}
    assert any("left another trace than a new one" in note for note in result.notes)


def test_a_thread_that_is_never_joined_ends_the_reused_child(tmp_path):
    request = Request("restart", MANY[:1], frozenset({"durable"}), options=C.OPTION_REUSE)
    with Worker(build_target(toy(tmp_path, "process UNJOINED"))) as worker:
        assert not worker.ask(request).violations
        assert len(reused_children(worker)) < 2  # one may have had nothing left to run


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


def test_the_processor_is_one_of_those_allowed(tmp_path):
    manifest = toy(tmp_path, "process PROCESSORS")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        assert not run(manifest, "restart", workloads=1, steps=2).violations
    finally:
        os.sched_setaffinity(0, allowed)
