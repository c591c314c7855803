"""Renders results as one self-contained HTML page, or as Markdown."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import jinja2

from crashtest.base.charts import Chart, show_value
from crashtest.base.errors import printable
from crashtest.base.results import BROKEN, Result, Violation
from crashtest.base.vocabulary import PROPERTIES
from crashtest.output import coverage_report, text_report
from crashtest.output.pages import plots


def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )


def _by_target(results: Sequence[Result]) -> list[list[Result]]:
    return [list(group) for _, group in itertools.groupby(results, lambda result: result.target)]


def _cause_of(violation: Violation) -> tuple[str, str]:
    return violation.target, violation.id or violation.seed


def _breaks_a_promise(result: Result, violation: Violation) -> bool:
    return violation.property in result.required and not violation.known


def html(results: Sequence[Result], charts: Sequence[Chart] = ()) -> str:
    by_cause: dict[tuple[str, str], tuple[Result, Violation]] = {}
    every = [(result, violation) for result in results for violation in result.violations]
    for result, violation in sorted(every, key=lambda pair: not _breaks_a_promise(*pair)):
        by_cause.setdefault(_cause_of(violation), (result, violation))
    failures = [pair for pair in every if by_cause[_cause_of(pair[1])][1] is pair[1]]
    anchors = {
        _cause_of(violation): f"failure-{number}"
        for number, (_, violation) in enumerate(failures, 1)
    }
    return (
        _environment()
        .get_template("page.html")
        .render(
            targets=_by_target(results),
            properties=PROPERTIES,
            failures=failures,
            anchor=lambda violation: anchors[_cause_of(violation)],
            breaks_a_promise=_breaks_a_promise,
            broken=sum(len(result.with_verdict(BROKEN)) for result in results),
            states=sum(result.states_checked for result in results),
            charts=charts,
            plots=plots,
            report=text_report,
            coverages=list(coverage_report.by_target(results)),
            coverage_report=coverage_report,
            show_value=show_value,
        )
    )


def _text(text: str) -> str:
    """Escape text so that Markdown shows it unchanged, even in a table."""
    return re.sub(
        r"[^\w ,.:/()-]|_|(?<=:)/|(?<=www)\.", lambda match: f"&#{ord(match[0])};", printable(text)
    )


def _code_block(text: str) -> str:
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence}text\n{text}\n{fence}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(
        f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    )


def _verdict(result: Result, name: str) -> str:
    verdict = result.properties.get(name, "")
    return f"**{verdict}**" if verdict and name in result.promised else verdict


def _chart(chart: Chart) -> str:
    rows = [[_text(series.name), *map(show_value, series.values)] for series in chart.series]
    table = _table([[_text(chart.unit), *map(_text, chart.labels)], *rows])
    return f"### {_text(chart.title)}\n\n{_text(chart.method)}\n\n{table}"


def markdown(results: Sequence[Result], charts: Sequence[Chart] = ()) -> str:
    """The table of verdicts. Only failures of required properties are shown in full."""
    rows = [
        [
            *(_text(result.target), result.fault, *(_verdict(result, name) for name in PROPERTIES)),
            *(f"{result.states_checked:,}", "yes" if result.exhaustive else "no"),
            text_report.ending_of(result),
        ]
        for result in results
    ]
    parts = [
        "## Crash consistency",
        _table([["target", "fault", *PROPERTIES, "states", "exhaustive", "workloads"], *rows]),
        "Bold: promised by the manifest. Unchecked: another failure hid it on some images.",
        *map(_text, text_report.clipped_lines(results)),
    ]
    formatter = text_report.FailureFormatter()
    for result in results:
        failed = (found for found in result.violations if found.property in result.required)
        parts += [_code_block(formatter(violation)) for violation in failed]
    parts += ["## Costs", *map(_chart, charts)] if charts else []
    return "\n\n".join(parts) + "\n"


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", errors="backslashreplace")
