"""Measures how soon the search finds a planted bug, with its feedback and without.

A try is one search, on one core, with its own random seed. It ends when any promise breaks, as a
user's run would. Building and shrinking are not timed.
"""

import contextlib
import dataclasses
import math
import statistics
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.directories import DEEP_FAULTS, EASY_FAULTS
from crashtest.base.vocabulary import choose
from crashtest.benchmarks.engine_speed import one_core
from crashtest.benchmarks.planted_faults import PlantedFault, read_faults
from crashtest.building.build import Build, build_target
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.search.runner import Status
from crashtest.workers.pool import Pool

DEFAULT_SEEDS = 10
CUTOFF_SECONDS = 60.0
_LEAST_SECONDS = 0.001  # that Options allows

Subject = tuple[str, PlantedFault]  # "deep" or "easy", and the bug


@dataclass(frozen=True)
class SearchTime:
    """Medians in seconds. None means that the median try was cut off."""

    target: str
    name: str
    depth: str
    seeds: int
    cutoff: float
    feedback: float | None
    blind: float | None
    times_sooner: float | None


def subjects(words: Sequence[str]) -> list[Subject]:
    """Those that any word names, by their depth, their target or their own name; or else all."""
    folders = {"deep": DEEP_FAULTS, "easy": EASY_FAULTS}
    named = [
        ((depth, planted), (depth, planted.target, planted.name))
        for depth, folder in folders.items()
        for planted in read_faults(folder)
    ]
    known = list(dict.fromkeys([*folders, *(name for _, names in named for name in names)]))
    wanted = {choose("subject", word, known) for word in words}
    return [subject for subject, names in named if not wanted or wanted.intersection(names)]


def median_seconds(attempt: Callable[[int, float], float], seeds: int, cutoff: float) -> float:
    """The median of the tries; of two in the middle, the slower.

    `attempt` takes a random seed and a time limit, and returns infinity if it finds nothing. No
    time is spent on what cannot change the median.
    """
    middle = seeds // 2
    times: list[float] = []
    while len(times) < seeds and times.count(math.inf) < seeds - middle:
        limit = min(cutoff, sorted(times)[middle]) if len(times) > middle else cutoff
        times.append(attempt(len(times), limit))
    return statistics.median_high(times + [math.inf] * (seeds - len(times)))


def _try(build: Build, planted: PlantedFault, options: Options) -> float:
    """Each try gets a new worker, so that it learns nothing from the one before."""
    promised = build.manifest.promises.get(planted.fault, ())
    sought = tuple(dict.fromkeys((*promised, planted.property)))
    question = Question(planted.fault, sought, sought)
    with one_core(), contextlib.closing(Pool(build, 1)) as pool:
        campaign = Campaign(pool, question, options, explains=False)
        campaign.search(until_first=True)
        return campaign.tally.seconds if campaign.failures() else math.inf


def measure(subject: Subject, options: Options, seeds: int, status: Status) -> SearchTime:
    depth, planted = subject
    cutoff = options.seconds or CUTOFF_SECONDS
    bounds = {**planted.bounds, "workloads": None, "jobs": 1}
    options = dataclasses.replace(options, **bounds)  # type: ignore[arg-type]

    def median(build: Build, feedback: bool) -> float | None:
        def attempt(seed: int, limit: float) -> float:
            status(f"{planted.name}: seed {seed + 1} of {seeds}{', blind' * (not feedback)}")
            seconds = max(limit, _LEAST_SECONDS)
            chosen = dataclasses.replace(options, seed=seed, seconds=seconds, feedback=feedback)
            return _try(build, planted, chosen)

        seconds = median_seconds(attempt, seeds, cutoff)
        return seconds if math.isfinite(seconds) else None

    with tempfile.TemporaryDirectory(prefix="crashtest-") as folder:
        status(f"{planted.name}: building")
        build = build_target(planted.plant(Path(folder)))
        _try(build, planted, Options(workloads=1, steps=1))  # so that no try pays for the imports
        feedback, blind = median(build, True), median(build, False)
    sooner = blind / feedback if feedback and blind else None
    return SearchTime(planted.target, planted.name, depth, seeds, cutoff, feedback, blind, sooner)
