"""Carries out `crashtest bench`: runs the benchmarks, and prints their figures."""

import dataclasses
import json
import textwrap
from collections.abc import Sequence

from crashtest.base.charts import Chart, show_value
from crashtest.base.directories import EASY_FAULTS
from crashtest.base.errors import CannotTestError, UnavailableError, printable
from crashtest.base.results import JSON_FORMAT
from crashtest.benchmarks import program_speed, search_speed
from crashtest.benchmarks.costs.measuring import measure_survey
from crashtest.benchmarks.costs.suite import FULL_SECONDS
from crashtest.benchmarks.costs.survey import Failure, Survey
from crashtest.benchmarks.engine_speed import FAULT, ROUNDS, Speed, measure
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.output.terminal import Screen, print_table

_TEXT_COLUMNS = 100
_ENOUGH_TO_SHARE = 8 * ROUNDS


def _ratio(value: float | None, to: float) -> str:
    return f"{value / to:.2f}" if value and to else "-"


def _print_speeds(speeds: list[Speed]) -> None:
    headings = [
        "target",
        "states/s",
        "baseline",
        "times that",
        "ceiling",
        "share of it",
        "two jobs",
    ]
    rows = [
        [
            *(speed.target, f"{speed.engine:,.0f}"),
            *(f"{speed.baseline:,.0f}", _ratio(speed.engine, speed.baseline)),
            *(f"{speed.ceiling:,.0f}", _ratio(speed.engine, speed.ceiling)),
            _ratio(speed.two_jobs, speed.engine),
        ]
        for speed in speeds
    ]
    print_table(headings, rows)
    under = " or ".join(dict.fromkeys(speed.fault for speed in speeds))
    legend = "Baseline: a process for each state. Ceiling: the bare loop."
    print(f"\nOn one core, under {under}. {legend}")
    few = ", ".join(speed.target for speed in speeds if speed.workloads < _ENOUGH_TO_SHARE)
    if few:
        print(printable(f"Two jobs had too few workloads to share for {few}: raise --seconds."))


def _print_chart(chart: Chart) -> None:
    print(f"{chart.title} ({chart.unit})\n")
    rows = [
        [series.name, *map(show_value, series.values)]
        for series in chart.series
        if any(value is not None for value in series.values)
    ]
    if rows:
        print_table(["target", *chart.labels], rows)
    else:
        print("No target has a figure.")
    print(f"\n{textwrap.fill(printable(chart.method), _TEXT_COLUMNS)}\n")


def _base_designs() -> list[Manifest]:
    """The built-in allocators to time by default.

    They are those that survive the fault that is timed, leaving out variants of another design.
    """
    paths = [path for path in built_in_paths().values() if path.name == "target.toml"]
    return [
        each
        for each in map(find_target, paths)
        if each.kind == "allocator" and FAULT in each.promises
    ]


def _speeds(targets: Sequence[str], options: Options, screen: Screen) -> list[Speed]:
    manifests = [find_target(target) for target in targets] or _base_designs()
    unbounded = dataclasses.replace(options, seconds=None)
    speeds = []
    with screen.progress() as status:
        for manifest in manifests:
            try:
                speeds.append(measure(manifest, unbounded, options.seconds or 1, status))
            except UnavailableError as error:
                if targets:
                    raise
                screen.say(printable(f"skipped {error}"), error=True)
    return speeds


def _costs(
    targets: Sequence[str], options: Options, screen: Screen
) -> tuple[list[Chart], list[Failure]]:
    manifests = [find_target(target) for target in targets or built_in_paths()]
    with screen.progress() as status:
        survey = Survey(manifests, status)
        for skipped in survey.skipped:
            screen.say(printable(f"skipped the costs of {skipped}"), error=True)
        return measure_survey(survey, options.seconds or FULL_SECONDS), survey.failures


def _search_row(time: search_speed.SearchTime) -> list[str]:
    medians = [
        f"{seconds:.3f}" if seconds else f"> {time.cutoff:g}"
        for seconds in (time.feedback, time.blind)
    ]
    if time.feedback and not time.blind:
        sooner = f"> {_ratio(time.cutoff, time.feedback)}"
    elif time.blind and not time.feedback:
        sooner = f"< {_ratio(time.blind, time.cutoff)}"
    else:
        sooner = _ratio(time.blind, time.feedback or 0)
    return [f"{time.target}: {time.name}", time.depth, *medians, sooner]


def run_search(words: Sequence[str], options: Options, seeds: int | None, to_json: bool) -> int:
    screen = Screen()
    seeds = seeds or search_speed.DEFAULT_SEEDS
    if not EASY_FAULTS.is_dir():
        screen.say("skipped the easy faults: they are in a checkout's tests/planted", error=True)
    times = []
    with screen.progress() as status:
        for subject in search_speed.subjects(words):
            try:
                times.append(search_speed.measure(subject, options, seeds, status))
            except UnavailableError as error:
                screen.say(printable(f"skipped {error}"), error=True)
    if not times:
        raise CannotTestError("there is no planted fault to measure")
    if to_json:
        listed = [dataclasses.asdict(time) for time in times]
        print(json.dumps({"format": JSON_FORMAT, "search": listed}, indent=2))
    else:
        headings = ["planted fault", "depth", "feedback", "blind", "times sooner"]
        print_table(headings, [_search_row(time) for time in times])
        counted = f"{seeds} seed{'s' * (seeds != 1)}"
        print(f"\nSeconds to the first failure on one core, as the median of {counted}.")
    return 0


def run_programs(seconds: float, to_json: bool) -> int:
    with Screen().progress() as status:
        speed = program_speed.measure(seconds, status)
    if to_json:
        print(json.dumps({"format": JSON_FORMAT, "programs": dataclasses.asdict(speed)}, indent=2))
        return 0
    rates = (speed.checks_per_second, speed.loop_checks_per_second)
    rows = [
        ["slowdown while recorded", f"{speed.recording_slowdown:.2f}"],
        ["slowdown under strace -f", _ratio(speed.strace_slowdown, 1)],
        ["runs of the checker a second", f"{rates[0]:,.0f}"],
        ["the same, alone in a loop", f"{rates[1]:,.0f}"],
        ["share of that rate", _ratio(*rates)],
    ]
    print_table(["crashtest exec, with one job", "figure"], rows)
    return 0


def run(targets: Sequence[str], options: Options, to_json: bool, only: str | None = None) -> int:
    screen = Screen()
    document: dict[str, object] = {"format": JSON_FORMAT}
    failures: list[Failure] = []
    if only != "costs":
        speeds = _speeds(targets, options, screen)
        document["engine"] = [dataclasses.asdict(speed) for speed in speeds]
        if not to_json:
            _print_speeds(speeds)
            print(end="" if only else "\n", flush=True)
    if only != "engine":
        charts, failures = _costs(targets, options, screen)
        if only and not charts:
            raise CannotTestError("there is no allocator to measure")
        document["costs"] = [dataclasses.asdict(chart) for chart in charts]
        document["failures"] = [dataclasses.asdict(failure) for failure in failures]
        for chart in [] if to_json else charts:
            _print_chart(chart)
    if to_json:
        print(json.dumps(document, indent=2))
    if failures:
        raise CannotTestError("\n  ".join(["not every cost was measured:", *map(str, failures)]))
    return 0
