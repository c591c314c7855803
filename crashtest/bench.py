"""`crashtest bench`: running the measurements, and printing them."""

import dataclasses
import json
from collections.abc import Sequence

from crashtest.bench_engine import Speed, measure
from crashtest.catalog import find_target
from crashtest.errors import UnavailableError, printable
from crashtest.options import Options
from crashtest.results import JSON_FORMAT
from crashtest.terminal import Screen, print_table

ENGINE_TARGETS = ("undolog", "gc", "pmemobj")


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
    print("\nOn one core, under evict. Baseline: a process for each state. Ceiling: the bare loop.")


def run(targets: Sequence[str], options: Options, to_json: bool) -> int:
    manifests = [find_target(target) for target in targets or ENGINE_TARGETS]
    unbounded = dataclasses.replace(options, seconds=None)
    screen = Screen()
    speeds = []
    with screen.progress() as status:
        for manifest in manifests:
            try:
                speeds.append(measure(manifest, unbounded, options.seconds or 1, status))
            except UnavailableError as error:
                if targets:
                    raise
                screen.say(printable(f"skipped {error}"), error=True)
    if to_json:
        engine = [dataclasses.asdict(speed) for speed in speeds]
        print(json.dumps({"format": JSON_FORMAT, "engine": engine}, indent=2))
    else:
        _print_speeds(speeds)
    return 0
