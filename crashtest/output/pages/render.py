"""Renders results as one self-contained HTML page, or as Markdown.

Given the designs of a comparison, either opens with the choice between them.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import jinja2

from crashtest.base.charts import Chart, show_value
from crashtest.base.errors import printable
from crashtest.base.results import BROKEN, Result, Violation
from crashtest.base.vocabulary import PROPERTIES
from crashtest.output import advice, cost_tables, coverage_report, marks, text_report
from crashtest.output.guarantees import Design, Group, faults_of, grouped
from crashtest.output.pages import plots
from crashtest.output.pages.markdown import document

_MARK_STYLES = {
    marks.SOUND: "sound",
    marks.LEAKS: "partial",
    marks.MAY_LEAK: "partial",
    marks.REFUSES: "harmed",
    marks.HARMED: "harmed",
    marks.UNKNOWN: "unknown",
}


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


def _groups(results: Sequence[Result], designs: Sequence[Design]) -> list[Group]:
    pairs = ((each, [one for one in results if one.target == each.name]) for each in designs)
    return grouped((design, own) for design, own in pairs if own)


def _cause_of(violation: Violation) -> tuple[str, str]:
    return violation.target, violation.id or violation.seed


def _broken_count(results: Sequence[Result], is_promised: bool) -> int:
    """With --fault or --property, a property can be required and yet not promised."""
    return sum(
        (name in result.promised) == is_promised
        for result in results
        for name in result.with_verdict(BROKEN)
    )


def _breaks_a_promise(result: Result, violation: Violation) -> bool:
    return violation.property in result.required and not violation.known


def html(
    results: Sequence[Result], charts: Sequence[Chart] = (), designs: Sequence[Design] = ()
) -> str:
    by_cause: dict[tuple[str, str], tuple[Result, Violation]] = {}
    every = [(result, violation) for result in results for violation in result.violations]
    for result, violation in sorted(every, key=lambda pair: not _breaks_a_promise(*pair)):
        by_cause.setdefault(_cause_of(violation), (result, violation))
    failures = [pair for pair in every if by_cause[_cause_of(pair[1])][1] is pair[1]]
    anchors = {
        _cause_of(violation): f"failure-{number}"
        for number, (_, violation) in enumerate(failures, 1)
    }

    def anchor_of_cell(result: Result | None) -> str:
        """That of the first property that broke, which is the gravest."""
        found = result.violations if result else ()
        gravest = min(found, key=lambda each: PROPERTIES.index(each.property), default=None)
        return anchors[_cause_of(gravest)] if gravest else ""

    groups = _groups(results, designs)
    return (
        _environment()
        .get_template("page.html")
        .render(
            groups=groups,
            faults=faults_of(groups),
            columns=cost_tables.headline_columns(charts),
            advice=advice,
            cost_tables=cost_tables,
            mark_styles=_MARK_STYLES,
            anchor_of_cell=anchor_of_cell,
            targets=_by_target(results),
            properties=PROPERTIES,
            failures=failures,
            anchor=lambda violation: anchors[_cause_of(violation)],
            breaks_a_promise=_breaks_a_promise,
            broken=_broken_count(results, is_promised=True),
            unpromised=_broken_count(results, is_promised=False),
            states=sum(result.states_checked for result in results),
            charts=charts,
            plots=plots,
            report=text_report,
            coverages=list(coverage_report.by_target(results)),
            coverage_report=coverage_report,
            show_value=show_value,
        )
    )


def markdown(
    results: Sequence[Result], charts: Sequence[Chart] = (), designs: Sequence[Design] = ()
) -> str:
    return document(results, charts, _groups(results, designs))


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", errors="backslashreplace")
