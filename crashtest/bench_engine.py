"""Measuring the engine, beside a process for each state and beside the bare loop of recoveries."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from dataclasses import dataclass

from crashtest.build import cores
from crashtest.campaign import Campaign, Question
from crashtest.manifest import Manifest
from crashtest.options import Options
from crashtest.pool import Pool
from crashtest.records import C
from crashtest.runner import Status, open_pool
from crashtest.vocabulary import PROPERTIES

FAULT = "evict"
ROUNDS = 3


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


def _yardstick(pool: Pool, options: Options, task: int) -> float:
    states = nanoseconds = 0
    for request in _campaign(pool, options).requests():
        record = pool.ask(dataclasses.replace(request, task=task, deadline_seconds=0)).record
        states += record.states
        nanoseconds += record.timed_ns
    return 1e9 * states / max(nanoseconds, 1)


def _rate(pool: Pool, options: Options) -> float:
    tally = _engine(pool, options).tally
    return tally.states / tally.seconds


def measure(manifest: Manifest, options: Options, seconds: float, status: Status) -> Speed:
    """On as many workloads as take `seconds`. Each figure is the best of a few rounds, in which
    the four take turns, so that a slow spell of the machine does not fall on one alone."""
    with contextlib.ExitStack() as stack:
        pair = stack.enter_context(open_pool(manifest, 2, status))
        _engine(pair, Options(workloads=2, steps=2))
        with _one_core():
            single = stack.enter_context(open_pool(manifest, 1, status))
            count = _engine(single, dataclasses.replace(options, seconds=seconds)).tally.workloads
        options = dataclasses.replace(options, workloads=max(count, 2))
        rounds = []
        for number in range(1, ROUNDS + 1):
            status(f"{manifest.name}: the engine's speed, round {number} of {ROUNDS}")
            with _one_core():
                tally = _engine(single, options).tally
                baseline = _yardstick(single, options, C.TASK_BASELINE)
                ceiling = _yardstick(single, options, C.TASK_CEILING)
            rounds.append((tally.states / tally.seconds, baseline, ceiling, _rate(pair, options)))
    engine, baseline, ceiling, two_jobs = map(max, zip(*rounds, strict=True))
    return Speed(
        *(manifest.name, tally.workloads, tally.states, engine, baseline, ceiling),
        two_jobs if cores() > 1 else None,
    )
