"""Defines each cost benchmark: its parameters, the targets that it applies to, and its charts.

The timed loops themselves are C programs, which harness.py builds and runs.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from crashtest.base.charts import Chart, Series
from crashtest.base.errors import CannotTestError
from crashtest.benchmarks.costs.harness import Run, run_program
from crashtest.benchmarks.costs.survey import Figures, Readings, Subject, Survey
from crashtest.benchmarks.costs.write_backs import OBJECT_BYTES, OPERATIONS, count_write_backs
from crashtest.config.manifest import show_size

MIB = 1 << 20
FULL_SECONDS = 2.0
OPEN_TRANSACTIONS = (1, 8, 64, 512)
_ROOMY_HEAP_BYTES = 64 * MIB
_RESUR_LARGEST_BYTES = 2048
_REPLACED_BYTES = 1000  # these two are as in latency.c
_FULL_PERCENT = 90
_FIRST_PHASE_SHARE = 0.45
_FRAGMENTING_LARGEST_BYTES = {"W1": 250, "W2": 250, "W3": 2500}
_THROUGHPUTS = {
    "threadtest": ("Threadtest", "Threads allocate {:,} objects between them, then free them."),
    "larson": ("Larson", "Each thread inherits 1,000 objects, and replaces them at random."),
    "prodcon": ("Prod-con", "One thread allocates and another frees; a lone thread does both."),
}

Value = Callable[[Figures], float]


def _power_of_two(size: float, least: int, most: int) -> int:
    return 1 << int(min(max(size, least), most)).bit_length() - 1


@dataclass(frozen=True)
class Effort:
    """How large and how long the benchmarks are. It scales with --seconds."""

    rounds: int
    pass_seconds: float
    objects: int
    shuffled: int
    resur_bytes: int
    fragmented_bytes: int
    crowded_bytes: int
    replacements: int
    patience_seconds: float

    @classmethod
    def of(cls, seconds: float) -> Self:
        scale = seconds / FULL_SECONDS
        return cls(
            rounds=3 if scale >= 0.25 else 2,
            pass_seconds=0.04 * scale,
            objects=round(100_000 * min(max(scale, 0.01), 1)),
            shuffled=_power_of_two(16384 * scale, 128, 16384),
            resur_bytes=_power_of_two(1024 * MIB * scale, 4 * MIB, 1024 * MIB),
            fragmented_bytes=_power_of_two(128 * MIB * scale, 2 * MIB, 2048 * MIB),
            crowded_bytes=_power_of_two(64 * MIB * scale, 2 * MIB, 1024 * MIB),
            replacements=round(200_000 * min(max(scale, 0.01), 16)),
            patience_seconds=30 + 60 * scale,
        )


def _run(effort: Effort, run: Run, subject: Subject, largest_bytes: int = OBJECT_BYTES) -> Figures:
    """Run one benchmark, or return no figures if it does not apply to this target.

    A target with a hard-coded directory is never run, because without the engine nothing redirects
    it.
    """
    manifest = subject.manifest
    if manifest.redirect or run.threads > manifest.threads or largest_bytes > manifest.max_size:
        return ()
    if isinstance(subject.program, CannotTestError):
        raise subject.program
    return run_program(manifest, subject.program, run, effort.patience_seconds)


def _in_roomy_heap(
    effort: Effort, benchmark: str, amount: int, threads: int, subject: Subject
) -> Figures:
    heap_bytes = max(_ROOMY_HEAP_BYTES, subject.manifest.heap_size)
    return _run(effort, Run(benchmark, heap_bytes, amount, threads, effort.pass_seconds), subject)


def _chart(
    heading: tuple[str, str, str, str],
    labels: Sequence[str],
    readings: Readings,
    values: Sequence[Value],
    shape: Literal["bars", "lines"] = "bars",
) -> Chart:
    """Make a chart. `heading` is its name, title, unit and method.

    Each function in `values` takes one value from the figures of each trial.
    """
    name, title, unit, method = heading
    series = tuple(
        Series(target, tuple(value(trial) if trial else None for trial in row for value in values))
        for target, row in readings.rows
    )
    method = " ".join([method, *(f"{failure}." for failure in readings.failures)])
    return Chart(name, title, unit, method, shape, tuple(labels), series)


def _figure(index: int, divisor: float = 1) -> Value:
    return lambda figures: figures[index] / divisor


def _write_backs(survey: Survey, effort: Effort) -> Iterator[Chart]:
    def trial(subject: Subject) -> Figures:
        return () if subject.is_yardstick else count_write_backs(subject.manifest, effort.shuffled)

    readings = survey.take({"the count of write-backs": trial}, 1)
    fewer = ", ".join(
        f"{target} {figures[-1]:,.0f}"
        for target, (figures,) in readings.rows
        if figures and figures[-1] < effort.shuffled
    )
    among = f"Random order is among {effort.shuffled:,} objects{f' ({fewer})' if fewer else ''}."
    method = (
        "The mean over a burst of 64-byte objects, from a trace, without the application's own. "
        "The plain free takes the newest first. A target with transactions or checkpoints also "
        f"persists the object and the link to it, which counts here. {among}"
    )
    kinds = [
        ("flushes", "Flushes", "count"),
        ("fences", "Fences", "count"),
        ("written", "Bytes written back", "bytes"),
    ]
    for index, (name, title, unit) in enumerate(kinds):
        heading = (name, f"{title} for each operation", unit, method)
        values = [_figure(len(kinds) * turn + index) for turn in range(len(OPERATIONS))]
        yield _chart(heading, OPERATIONS, readings, values)
    method = (
        "One 64-byte object is allocated, written and linked, and one is unlinked and freed, in "
        "random order. The application's flushes and fences count too, so every target does the "
        f"same job. {among}"
    )
    heading = ("whole-update", "Write-backs for a whole update", "count", method)
    yield _chart(heading, ["flushes", "fences"], readings, [_figure(-3), _figure(-2)])


def _throughputs(survey: Survey, effort: Effort) -> Iterator[Chart]:
    threads = {"1 thread": 1, "2 threads": 2}
    for name, (title, method) in _THROUGHPUTS.items():
        trials = {
            f"{title} on {label}": functools.partial(
                _in_roomy_heap, effort, name, effort.objects, count
            )
            for label, count in threads.items()
        }
        method = f"{method.format(effort.objects)} Elapsed time for a 64-byte allocation and free."
        readings = survey.take(trials, effort.rounds)
        yield _chart((name, title, "ns", method), list(threads), readings, [_figure(0)])


def _small_objects(survey: Survey, effort: Effort) -> Iterator[Chart]:
    objects = effort.objects // 5
    trial = functools.partial(_in_roomy_heap, effort, "small", objects, 1)
    readings = survey.take({"64-byte objects": trial}, effort.rounds)
    method = (
        f"The mean of {objects:,} on one thread. The first two are bare: nothing links the object. "
        "The last two are a whole update of a list, durable unless the target waits for a "
        "checkpoint."
    )
    labels = ["allocate", "free", "allocate and link", "unlink and free"]
    heading = ("small", "One operation on a 64-byte object", "ns", method)
    yield _chart(heading, labels, readings, [_figure(index) for index in range(len(labels))])


def _latency(survey: Survey, effort: Effort) -> Iterator[Chart]:
    def trial(subject: Subject) -> Figures:
        heap_bytes = max(effort.crowded_bytes, subject.manifest.heap_size)
        run = Run("latency", heap_bytes, effort.replacements)
        figures = _run(effort, run, subject, _REPLACED_BYTES)
        return figures and (*figures[:-1], 100 * figures[-1] / heap_bytes)

    # One round only: the best of several would hide a stall that does not come every time.
    readings = survey.take({"random replacements": trial}, 1)
    emptier = ", ".join(
        f"{target} {figures[-1]:.0f}%"
        for target, (figures,) in readings.rows
        if figures and round(figures[-1]) < _FULL_PERCENT
    )
    method = (
        f"Each of {effort.replacements:,} operations allocates and writes {_REPLACED_BYTES:,} "
        "bytes, and frees a random object. Time lost to other processes is left out, and waiting "
        "for the target's own threads is not. No checkpoint is taken. The heap of "
        f"{show_size(effort.crowded_bytes)}, or the manifest's if that is larger, is held "
        f"{_FULL_PERCENT}% full."
    )
    method += f" These allowed less: {emptier}." if emptier else ""
    heading = ("latency", "Latency in a nearly full heap", "µs", method)
    labels = ["median", "p99.9", "longest"]
    yield _chart(heading, labels, readings, [_figure(index, 1e3) for index in range(len(labels))])
    method = f"The share of the heap that was live. It is {_FULL_PERCENT}% unless that was refused."
    heading = ("latency-fullness", "How full the heap was for latency", "%", method)
    yield _chart(heading, ["live"], readings, [_figure(-1)])


def _survives_kill(subject: Subject) -> bool:
    return "durable" in subject.manifest.promises.get("kill", ())


def _resur(survey: Survey, effort: Effort) -> Iterator[Chart]:
    def trial(size: int, subject: Subject) -> Figures:
        run = Run("resur", size + subject.manifest.heap_size, size)
        return _run(effort, run, subject, _RESUR_LARGEST_BYTES) if _survives_kill(subject) else ()

    sizes = {show_size(size): size for size in (effort.resur_bytes >> n for n in (6, 4, 2, 0))}
    trials = {f"Resur at {label}": functools.partial(trial, size) for label, size in sizes.items()}
    readings = survey.take(trials, effort.rounds - 1)
    method = (
        "Resur allocates this much in objects of up to 2 KiB, writes and keeps half of them, and "
        "is killed. Recovery is ct_open and the first allocation."
    )
    heading = ("recovery", "Recovery time against heap size", "ms", method)
    yield _chart(heading, list(sizes), readings, [_figure(1, 1e6)], "lines")
    heading = ("recovery-share", "Recovery time as a share of the fill time", "%", method)
    yield _chart(heading, list(sizes), readings, [lambda ns: 100 * ns[1] / ns[0]], "lines")


def _open_transactions(survey: Survey, effort: Effort) -> Iterator[Chart]:
    def trial(count: int, subject: Subject) -> Figures:
        applies = subject.manifest.bench_sources
        return _in_roomy_heap(effort, "transactions", count, 1, subject) if applies else ()

    trials = {
        f"recovery of {count} open transactions": functools.partial(trial, count)
        for count in OPEN_TRANSACTIONS
    }
    method = "The whole of ct_open, after a kill with this many threads just short of a commit."
    heading = ("open-transactions", "Recovery time against open transactions", "µs", method)
    labels = [str(count) for count in OPEN_TRANSACTIONS]
    yield _chart(heading, labels, survey.take(trials, effort.rounds), [_figure(0, 1e3)], "lines")


def _fragmentation(survey: Survey, effort: Effort) -> Iterator[Chart]:
    def trial(name: str, subject: Subject) -> Figures:
        heap_bytes = max(effort.fragmented_bytes, subject.manifest.heap_size)
        run = Run(name, heap_bytes, round(_FIRST_PHASE_SHARE * heap_bytes))
        live = _run(effort, run, subject, _FRAGMENTING_LARGEST_BYTES[name])
        return tuple(100 * (1 - live_bytes / heap_bytes) for live_bytes in live)

    trials = {name: functools.partial(trial, name) for name in _FRAGMENTING_LARGEST_BYTES}
    method = (
        f"The share of a heap of {show_size(effort.fragmented_bytes)}, or the manifest's if that "
        "is larger, that holds no live data when an allocation of the second phase is refused."
    )
    heading = ("fragmentation", "Space wasted", "%", method)
    yield _chart(heading, list(trials), survey.take(trials, 1), [_figure(0)])


def all_charts(survey: Survey, effort: Effort) -> list[Chart]:
    return [
        *_write_backs(survey, effort),
        *_throughputs(survey, effort),
        *_small_objects(survey, effort),
        *_latency(survey, effort),
        *_resur(survey, effort),
        *_open_transactions(survey, effort),
        *_fragmentation(survey, effort),
    ]
