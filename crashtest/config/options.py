"""The options that bound a run, such as its workloads, seconds and threads, with their limits."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.base.faults import TRAITS
from crashtest.base.steps import MAX_CRASHES, MAX_STEPS
from crashtest.base.vocabulary import PERIODS, choose_all
from crashtest.config.manifest import MAX_THREADS, Manifest

DEFAULT_WORKLOADS = 200
DEFAULT_SECONDS = 10.0
SURVEY_SECONDS = 60.0  # the most that the minimum behind a pass may add to a default time limit
DEFAULT_STEPS = 40
DEFAULT_CRASHES = 2
DEFAULT_FAILURES = 3
MAX_JOBS = 256
MAX_FAILURES = 100

_LIMITS = {
    "seed": (0, (1 << 64) - 1),
    "workloads": (1, 1_000_000_000),
    "steps": (1, MAX_STEPS),
    "seconds": (0.001, 10_000_000),
    "jobs": (1, MAX_JOBS),
    "threads": (1, MAX_THREADS),
    "crashes": (1, MAX_CRASHES),
    "failures": (1, MAX_FAILURES),
}


@dataclass(frozen=True)
class Options:
    """With neither `workloads` nor `seconds`, both defaults apply."""

    seed: int = 0
    workloads: int | None = None
    steps: int = DEFAULT_STEPS
    seconds: float | None = None
    jobs: int | None = None
    shard: tuple[int, int] = (1, 1)
    threads: int = MAX_THREADS  # the manifest limits them too
    crashes: int = DEFAULT_CRASHES
    failures: int = DEFAULT_FAILURES
    crash_in: tuple[str, ...] = ()  # with none, as the manifest says
    corpus: Path | None = None
    coverage: bool = False
    feedback: bool = True  # off only in `crashtest bench`, for a blind search to compare with
    survey_rounds: int | None = None  # set only by `crashtest bench` and by tests
    given: frozenset[str] = frozenset()  # the names of those above that the user chose

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            numeric = isinstance(value, (int, float) if name == "seconds" else int)
            if value is not None and not (numeric and least <= value <= most):
                raise CannotTestError(f"{name} is limited to {least:,} to {most:,}, not {value!r}")
        if not 1 <= self.shard[0] <= self.shard[1]:
            raise CannotTestError("a shard is I/N with I from 1 to N, such as 1/4")
        choose_all("phase", self.crash_in, PERIODS)

    def left_out_for(self, manifest: Manifest) -> tuple[str, ...]:
        """The periods in which no crash is to fall."""
        chosen = choose_all("phase", self.crash_in, PERIODS) or manifest.crash_in
        return tuple(name for name in PERIODS if name not in chosen)

    def threads_for(self, manifest: Manifest) -> int:
        return min(self.threads, manifest.threads)

    def crashes_under(self, fault: str) -> int:
        return TRAITS[fault].crashes(self.crashes)

    def seconds_bound(self) -> float | None:
        return self.seconds or (None if self.workloads else DEFAULT_SECONDS)

    def rounds_of_survey(self) -> int:
        """The third would take many times as long as a run of a few steps, so that goes without."""
        if self.survey_rounds is not None:
            return self.survey_rounds
        return 2 if self.workloads and self.workloads * self.steps < DEFAULT_STEPS else 3

    def extra_seconds(self) -> float:
        """What the minimum behind a pass may take besides. A limit that was given is hard."""
        return 0 if "seconds" in self.given else SURVEY_SECONDS

    def workload_numbers(self) -> Iterable[int]:
        first, stride = self.shard[0] - 1, self.shard[1]
        if self.seconds and not self.workloads:
            return itertools.count(first, stride)
        return range(first, self.workloads or DEFAULT_WORKLOADS, stride)

    def planned_workloads(self) -> int | None:
        """How many workloads this shard is to run, or None if only the time bounds them."""
        numbers = self.workload_numbers()
        return len(numbers) if isinstance(numbers, range) else None
