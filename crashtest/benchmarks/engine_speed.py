"""Measures how many crash states the engine checks in a second.

Two other figures give that number a scale. The baseline starts a new process for each state. The
ceiling is a bare loop of recoveries.
"""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crashtest.base.errors import CannotTestError
from crashtest.base.faults import TRAITS
from crashtest.base.records import C
from crashtest.building.build import cores
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.search.runner import Status, open_pool
from crashtest.workers.pool import Pool

FAULT = "evict"
ROUNDS = 8
_FEWEST_ROUNDS = 3  # where even two workloads take longer than a round should
_ROUNDS_IN_SECONDS = 3


@dataclass(frozen=True)
class Speed:
    """Four rates in states a second, all measured on the same workloads."""

    target: str
    fault: str
    workloads: int
    states: int
    engine: float
    baseline: float
    ceiling: float
    two_jobs: float | None


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Pin this thread to one core. Threads and workers that start meanwhile stay pinned to it."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(allowed)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@dataclass
class _Total:
    states: int = 0
    seconds: float = 0

    def rate(self) -> float:
        return self.states / self.seconds if self.seconds else 0


def fault_for(manifest: Manifest) -> str:
    """The fault to time. A restart leaves too few states in a workload to give a rate."""
    for fault in (FAULT, *manifest.promises):
        if fault in manifest.promises and not TRAITS[fault].is_clean:
            return fault
    raise CannotTestError(f"{manifest.name} promises to survive no crash, so it cannot be timed.")


def _campaign(pool: Pool, options: Options, numbers: Sequence[int]) -> Campaign:
    manifest = pool.build.manifest
    fault = fault_for(manifest)
    promised = manifest.promises[fault]
    question = Question(fault, promised, promised, only=frozenset(numbers) if numbers else None)
    options = dataclasses.replace(options, feedback=False, survey_rounds=0)
    # Only a failure that is explained can be recognised as known, and looked past.
    return Campaign(pool, question, options, explains=bool(manifest.known))


def _engine(pool: Pool, options: Options, numbers: Sequence[int], total: _Total) -> int:
    """Time the engine from end to end, and return how many workloads it ran.

    Generating, recording, further crashes and the sampled checks all count.
    """
    campaign = _campaign(pool, options, numbers)
    campaign.search()
    total.states += campaign.tally.states
    total.seconds += campaign.tally.seconds
    return campaign.tally.workloads


def _yardstick(
    pool: Pool, options: Options, numbers: Sequence[int], task: int, total: _Total
) -> None:
    for request in _campaign(pool, options, numbers).requests():
        record = pool.ask(dataclasses.replace(request, task=task, deadline_seconds=0)).record
        total.states += record.states
        total.seconds += record.timed_ns / 1e9


def measure(manifest: Manifest, options: Options, seconds: float, status: Status) -> Speed:
    """Measure one target.

    The four measurements take turns in short rounds, on new workloads each round. So a slow or fast
    spell of the machine affects them all alike.
    """
    engine, baseline, ceiling, two_jobs = (_Total() for _ in range(4))
    workloads, fault = 0, fault_for(manifest)
    with contextlib.ExitStack() as stack:
        pair = stack.enter_context(open_pool(manifest, 2, status))
        status(f"{manifest.name}: warming up")
        _engine(pair, Options(workloads=2, steps=2), (), _Total())
        with one_core():
            single = stack.enter_context(open_pool(manifest, 1, status))
            trial = dataclasses.replace(options, seconds=seconds / _ROUNDS_IN_SECONDS)
            count = max(_engine(single, trial, (), _Total()), 2)
        options = dataclasses.replace(options, workloads=count)
        rounds = ROUNDS if count > 2 else _FEWEST_ROUNDS
        parts = [range(number * count, (number + 1) * count) for number in range(rounds)]
        for number, numbers in enumerate(parts):
            status(f"{manifest.name}: the engine's speed, round {number + 1} of {rounds}")
            with one_core():
                _yardstick(single, options, numbers, C.TASK_BASELINE, baseline)
                _yardstick(single, options, numbers, C.TASK_CEILING, ceiling)
                workloads += _engine(single, options, numbers, engine)
            # Two jobs get twice the workloads, so that starting and stopping weigh the same.
            _engine(pair, options, [*parts[number - 1], *numbers], two_jobs)
    return Speed(
        *(manifest.name, fault, workloads, engine.states),
        *(engine.rate(), baseline.rate(), ceiling.rate()),
        two_jobs.rate() if cores() > 1 else None,
    )
