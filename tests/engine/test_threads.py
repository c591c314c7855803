"""Threads, both under the engine's scheduler and running freely, on subjects/concurrent/."""

import shutil
import subprocess

import pytest
from support.command import COMMAND
from support.concurrent_toys import BOUNDS, SAFE, breaks, concurrent_toy, holds
from support.forms import X86_ONLY
from support.planting import run
from support.toys import replayed

from crashtest.base.records import C, text_of
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.output.text_report import format_violation
from crashtest.search.failures import explain
from crashtest.search.seed import decode
from crashtest.workers import kept_traces
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker


def contend(manifest, options=0):
    """One thread is preempted at each point of an allocation in turn, and two others allocate."""
    steps = [Step(Kind.ALLOC)]
    for pause in range(1, 13):
        steps += [Step(pause=pause), Step(thread=1, pause=2), Step(thread=2)]
        steps += [Step(Kind.FREE, repeat=2)]
    request = Request("kill", tuple(steps), frozenset(SAFE), options=options, threads=3, crashes=1)
    with Worker(build_target(manifest)) as worker:
        return worker.ask(request)


@pytest.mark.parametrize(
    "lock",
    [
        *("MUTEX", "WRITE_LOCK", "CONDITION", "SEMAPHORE", "SPIN_LOCK", "ATOMIC_SPIN"),
        *("VOLATILE_SPIN", "PAUSE_SPIN", "FUTEX", "C11_CONDITION"),
    ],
)
def test_a_lock_excludes_and_lets_go(tmp_path, lock):
    reply = contend(
        concurrent_toy(tmp_path, "locks", f"LOCK={lock}"),
        C.OPTION_REAL_KILLS | C.OPTION_TIMED_KILLS,
    )
    assert not reply.violations
    assert reply.record.real_kills == 3
    assert text_of(reply.record.slow_call) == ""


@pytest.mark.parametrize("lock", ["NONE", "READ_LOCK"])
def test_the_same_workload_breaks_what_does_not_exclude(tmp_path, lock):
    assert contend(concurrent_toy(tmp_path, "locks", f"LOCK={lock}")).violation_of("disjoint")


def test_a_race_is_found_and_its_schedule_shrunk(tmp_path):
    manifest = concurrent_toy(tmp_path, "locks", "LOCK=NONE")
    violation = breaks(manifest, "disjoint", workloads=60)
    steps = decode(violation.seed).steps
    assert len(steps) <= 3
    assert len({step.thread for step in steps}) == 2
    assert sum(step.pause > 0 for step in steps) == 1
    assert any("preempted by thread" in line.note for line in violation.story)
    assert replayed(manifest, violation)[0] in ("OVERLAP", "NOT_ALLOCATED")
    holds(manifest, threads=1)


def test_a_lock_order_deadlock_is_a_violation(tmp_path):
    manifest = concurrent_toy(tmp_path, "lock_order")
    violation = breaks(manifest, "recovers", workloads=60)
    assert replayed(manifest, violation)[0] == "DEADLOCK"
    assert len({line.thread for line in violation.story if line.note}) == 2
    assert any(row.role == "Stopped" and "lock_order.c" in row.site for row in violation.stops)
    holds(manifest, threads=1)


def test_a_timed_wait_gets_out_of_that_deadlock(tmp_path):
    assert contend(concurrent_toy(tmp_path, "lock_order")).violation_of("recovers")
    assert not contend(concurrent_toy(tmp_path, "lock_order", "BACKS_OFF")).violations


def test_a_background_thread_serves_and_is_cancelled(tmp_path):
    holds(concurrent_toy(tmp_path, "background"), workloads=3, steps=6, crashes=2)


def test_a_fence_by_the_background_thread_completes_no_other_thread_s_flush(tmp_path):
    manifest = concurrent_toy(tmp_path, "background", "WRONG_THREAD")
    violation = breaks(manifest, "durable", threads=1, steps=2)
    assert "fenced only by another thread" in violation.stores[0].why


def test_helpers_in_recovery_do_their_share(tmp_path):
    manifest = concurrent_toy(tmp_path, "helpers")
    holds(manifest, properties=(), workloads=3, steps=6, crashes=2)
    manifest = concurrent_toy(tmp_path, "helpers", "ONE_SHIRKS")
    assert replayed(manifest, breaks(manifest, "leak-free", steps=4))[0] == "LEAK"


@pytest.mark.parametrize(
    ("deed", "told"), [("FREE_BY_STRANGER", "free("), ("ALLOC_AFTER_THREAD_END", "the thread ends")]
)
def test_workloads_hand_objects_over_and_end_threads(tmp_path, deed, told):
    manifest = concurrent_toy(tmp_path, "witness", f"FORBIDDEN={deed}")
    violation = breaks(manifest, "recovers", workloads=60, steps=40)
    assert "SIGABRT" in violation.cause
    assert any(told in line.text and line.thread for line in violation.story)


def test_each_thread_may_have_a_step_in_flight(tmp_path):
    steps = (Step(), Step(pause=12), Step(thread=1, pause=12), Step(thread=2), Step(), Step())
    request = Request("kill", steps, frozenset(SAFE), threads=3)
    with Worker(build_target(concurrent_toy(tmp_path, "in_flight", "REFUSED=4"))) as worker:
        assert not worker.ask(request).violations
    with Worker(build_target(concurrent_toy(tmp_path, "in_flight", "REFUSED=3"))) as worker:
        reply = worker.ask(request)
        violation = explain(worker, request, reply, reply.violation_of("recovers"))
    print(format_violation(violation))
    interrupted = [line for line in violation.story if line.note]
    assert sorted(line.thread for line in interrupted) == [0, 1, 2]
    assert sum("in flight" in line.note for line in interrupted) == 2
    assert sum("killed here" in line.note for line in interrupted) == 1


def test_idle_threads_excuse_no_leak(tmp_path):
    manifest = concurrent_toy(tmp_path, "in_flight", "TAKES_SPARE")
    violation = breaks(manifest, "leak-bounded", "kill", threads=4)
    assert replayed(manifest, violation)[0] == "LEAK"


def race_of_free_threads(manifest):
    for seed in range(300):  # the kernel decides whether the threads meet
        result = run(
            manifest,
            "kill",
            ["recovers"],
            **{**BOUNDS, "workloads": 1, "seconds": 60, "seed": seed},
        )
        if result.violations:
            break
    (violation,) = result.violations
    return violation


@X86_ONLY
def test_a_death_of_free_threads_is_never_replayed_as_a_pass(tmp_path):
    violation = race_of_free_threads(concurrent_toy(tmp_path, "unscheduled", "DIES"))
    assert "died of SIG" in violation.cause
    done = subprocess.run([*COMMAND, "replay", violation.seed], capture_output=True, text=True)
    assert done.returncode == 2
    assert "cannot be repeated" in done.stderr


@X86_ONLY
def test_a_race_of_free_threads_keeps_its_image(tmp_path):
    manifest = concurrent_toy(tmp_path, "unscheduled")
    holds(manifest, "evict", workloads=3)
    violation = race_of_free_threads(manifest)
    print(format_violation(violation))
    image = kept_traces.path_of(decode(violation.seed).kept_trace)
    assert str(image) in violation.notes[-1]
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()

    def replay(*options):
        command = [*COMMAND, "replay", violation.seed, *options]
        return subprocess.run(command, cwd=elsewhere, capture_output=True, text=True, check=False)

    again = replay("--keep", "kept")
    assert again.returncode == 1, again.stderr
    assert "returned -5" in again.stdout
    assert (elsewhere / "kept" / "heap").read_bytes()[16] == 1  # the spoilt word
    shutil.move(image, tmp_path)
    missing = replay()
    assert missing.returncode == 2
    assert image.name in missing.stderr
    shutil.move(tmp_path / image.name, elsewhere)
    assert replay().returncode == 1


def test_a_thread_is_stopped_between_two_plain_loads(tmp_path):
    holds(concurrent_toy(tmp_path, "two_loads", "LOCKS"), "restart")
    violation = breaks(concurrent_toy(tmp_path, "two_loads"), "recovers", "restart", workloads=400)
    assert "died of SIGILL" in violation.cause
