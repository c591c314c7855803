"""Measuring the engine, beside a process for each state and beside the bare loop of recoveries."""

import contextlib
import dataclasses
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass

from crashtest.build import build_target, cores
from crashtest.campaign import Campaign, Question
from crashtest.manifest import Manifest
from crashtest.options import Options
from crashtest.pool import Pool
from crashtest.records import C
from crashtest.runner import Status, open_pool
from crashtest.vocabulary import PROPERTIES

FAULT = "evict"


@dataclass(frozen=True)
class Speed:
    """States a second. All four are of the same workloads."""

    target: str
    workloads: int
    states: int
    engine: float
    baseline: float
    ceiling: float
    two_jobs: float | None


@contextlib.contextmanager
def _one_core() -> Iterator[None]:
    """Threads and workers that start meanwhile inherit it."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(allowed)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _campaign(pool: Pool, options: Options) -> Campaign:
    promised = pool.build.manifest.promises.get(FAULT, PROPERTIES)
    return Campaign(pool, Question(FAULT, promised, promised), options, lambda *_: None)


def _engine(pool: Pool, options: Options) -> Campaign:
    """End to end: generating, recording, further crashes and the sampled checks all count."""
    campaign = _campaign(pool, options)
    campaign.search()
    return campaign


def _yardstick(pool: Pool, options: Options, task: int, seconds: float) -> float:
    states = nanoseconds = 0
    deadline = time.monotonic() + seconds
    for request in _campaign(pool, options).requests():
        record = pool.ask(dataclasses.replace(request, task=task, deadline_seconds=0)).record
        states += record.states
        nanoseconds += record.timed_ns
        if states and time.monotonic() > deadline:
            break
    return 1e9 * states / max(nanoseconds, 1)


def measure(manifest: Manifest, seconds: float, status: Status) -> Speed:
    build_target(manifest)
    with _one_core(), open_pool(manifest, 1, status) as pool:
        status(f"{manifest.name}: the engine")
        count = _engine(pool, Options(seconds=seconds)).tally.workloads  # this also warms it up
        options = Options(workloads=count)
        tally = _engine(pool, options).tally
        status(f"{manifest.name}: the ceiling")
        ceiling = _yardstick(pool, options, C.TASK_CEILING, 10 * seconds)
        status(f"{manifest.name}: a process for each state")
        baseline = _yardstick(pool, options, C.TASK_BASELINE, 10 * seconds)
    two_jobs = None
    if cores() > 1:
        with open_pool(manifest, 2, status) as pool:
            status(f"{manifest.name}: two jobs")
            _engine(pool, Options(workloads=2, steps=2))
            both = _engine(pool, options).tally
            two_jobs = both.states / both.seconds
    engine = tally.states / tally.seconds
    return Speed(manifest.name, count, tally.states, engine, baseline, ceiling, two_jobs)
