"""A correct allocator passes, however unusual it is and however loaded the machine."""

import contextlib
import os
import subprocess
import sys

import pytest
from support.verdict_subjects import holds, only_on_x86, subject

from crashtest.base.steps import Step
from crashtest.building.build import build_target
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

pytestmark = only_on_x86


@pytest.mark.parametrize("way", ["mutex", "spin", "sleep"])
def test_a_thread_that_keeps_taking_a_lock_starves_nobody(way):
    holds(subject("pollers.c", way), "evict", steps=2)


@pytest.mark.parametrize("way", ["flush-all", "persist-each"])
def test_flushing_a_huge_sparse_heap_is_no_hang_and_fills_no_trace(way):
    """Without care, the second would need over 33 million events."""
    holds(subject("large.c", way, heap_size=1 << 30, timeout=0.2), "restart", steps=1)


@pytest.mark.parametrize("way", ["neighbours", "apart"])
def test_a_heap_may_have_thousands_of_mappings(way):
    assert holds(subject("large.c", way), "evict", steps=1).exhaustive


@contextlib.contextmanager
def one_core_shared_with_busy_loops(count):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    spin = [sys.executable, "-c", f"import os\nwhile os.getppid() == {os.getpid()}: pass"]
    loops = [subprocess.Popen(spin, start_new_session=True) for _ in range(count)]
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
        for loop in loops:
            loop.kill()
            loop.wait()


def test_waiting_for_a_thread_that_gets_little_time_is_no_hang():
    """Its 0.1 s of work take over 1.5 s, for all of which the first thread sleeps."""
    manifest = subject("large.c", "join", timeout=0.15)
    build = build_target(manifest)
    with one_core_shared_with_busy_loops(15), Worker(build) as worker:
        reply = worker.ask(Request("restart", (Step(size=8),), frozenset({"recovers"})))
    assert reply.record.states and not reply.violations
