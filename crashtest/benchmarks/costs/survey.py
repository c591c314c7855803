"""Runs a benchmark fairly on several targets, and keeps a list of what failed.

A "survey" is the set of targets being measured, and a "subject" is one of them. A "trial" is a
function that measures one subject once.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.benchmarks.costs.harness import SOURCES, NoAllocatorError, build_program
from crashtest.config.manifest import Manifest, read_manifest
from crashtest.search.runner import Status

Figures = tuple[float, ...]  # empty where a benchmark does not apply, or failed


@dataclass(frozen=True)
class Subject:
    manifest: Manifest
    program: Path | CannotTestError
    is_yardstick: bool = False


@dataclass(frozen=True)
class Failure:
    target: str
    benchmark: str
    reason: str

    def __str__(self) -> str:
        return f"{self.target} failed {self.benchmark}: {self.reason}"


Trial = Callable[[Subject], Figures]


@dataclass(frozen=True)
class Readings:
    rows: list[tuple[str, list[Figures]]]  # a target's name, and its figures for each trial
    failures: list[Failure]


class Survey:
    """Builds the targets when it is created. If any is an allocator, glibc's malloc is added to
    compare with.
    """

    def __init__(self, manifests: Sequence[Manifest], status: Status) -> None:
        self.subjects: list[Subject] = []
        self.skipped: list[str] = []
        self.failures: list[Failure] = []
        self._status = status
        for manifest in manifests:
            self._add(manifest)
        if self.subjects:
            self._add(read_manifest(SOURCES / "glibc" / "target.toml"), is_yardstick=True)

    def _add(self, manifest: Manifest, is_yardstick: bool = False) -> None:
        self._status(f"{manifest.name}: building its benchmarks")
        try:
            self.subjects.append(Subject(manifest, build_program(manifest), is_yardstick))
        except (NoAllocatorError, UnavailableError) as error:
            self.skipped.append(f"{manifest.name}: {error}")
        except CannotTestError as error:
            self.failures.append(Failure(manifest.name, "to build", str(error)))
            unbuilt = CannotTestError("its benchmarks could not be built")
            self.subjects.append(Subject(manifest, unbuilt))

    def take(self, trials: Mapping[str, Trial], rounds: int) -> Readings:
        """Run the trials on every target, and keep the lowest of each figure over the rounds.

        In each round the targets take turns, so that a slow spell of the machine does not fall on
        one alone. If a trial fails once for a target, its figures from all rounds are dropped.
        """
        taken: dict[tuple[int, str], list[Figures]] = {}
        failed: dict[tuple[int, str], Failure] = {}
        for number in range(1, rounds + 1):
            for title, trial in trials.items():
                for index, subject in enumerate(self.subjects):
                    if (index, title) in failed:
                        continue
                    name = subject.manifest.name
                    self._status(f"{name}: {title}, round {number} of {rounds}")
                    try:
                        taken.setdefault((index, title), []).append(trial(subject))
                    except CannotTestError as error:
                        taken[index, title] = []
                        failed[index, title] = Failure(name, title, str(error))
        self.failures += failed.values()
        rows = [
            (subject.manifest.name, [_least(taken[index, title]) for title in trials])
            for index, subject in enumerate(self.subjects)
        ]
        return Readings(rows, list(failed.values()))


def _least(rounds: list[Figures]) -> Figures:
    return tuple(map(min, zip(*rounds, strict=False)))
