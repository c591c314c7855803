"""Lays out the Markdown summary: the choice of a design, the verdicts, the failures, the costs."""

from collections.abc import Iterator, Sequence

from crashtest.base.charts import Chart, show_value
from crashtest.base.results import Result
from crashtest.base.vocabulary import PROPERTIES
from crashtest.output import advice, cost_tables, text_report
from crashtest.output.cost_tables import Column
from crashtest.output.guarantees import Group, faults_of
from crashtest.output.pages.markdown_syntax import code_block, table, text


def _beside(title: str, rows: Sequence[list[str]]) -> list[list[str]]:
    """The rows of one group, each with a last cell for its guarantee."""
    return [[*row, "the same" if index else text(title)] for index, row in enumerate(rows)]


def _matrix(groups: Sequence[Group]) -> str:
    faults = faults_of(groups)
    rows = [["design", *faults, "guarantee"]]
    for group in groups:
        marks = [[text(row.design.name), *map(row.mark, faults)] for row in group.rows]
        rows += _beside(group.title(), marks)
    return table(rows)


def _cost(column: Column, group: Group, name: str) -> str:
    figure = show_value(column.values.get(name))
    return f"**{figure}**" if name in column.leaders(group) else figure


def _headline_costs(groups: Sequence[Group], columns: Sequence[Column]) -> Iterator[str]:
    headings = (f"{each.heading} ({each.unit})" if each.unit else each.heading for each in columns)
    rows = [["design", *headings, "guarantee"]]
    for group in cost_tables.groups_with_costs(groups, columns):
        figures = [
            [text(name), *(_cost(column, group, name) for column in columns)]
            for name in group.names()
        ]
        rows += _beside(group.title(), figures)
    yield "### What each guarantee costs"
    yield table(rows, range(1, 1 + len(columns)))
    yield cost_tables.RANKING
    yield "\n".join(f"- {each.heading}: {text(each.meaning)}" for each in columns)


def _choice(groups: Sequence[Group], charts: Sequence[Chart]) -> Iterator[str]:
    columns = cost_tables.headline_columns(charts)
    yield "## Which design to choose"
    yield _matrix(groups)
    yield "\n".join(
        f"- {each.before}**{text(each.names)}**{text(each.after)}"
        for each in advice.advice(groups, columns)
    )
    if evidence := advice.evidence(groups):
        yield text(evidence)
    for meanings in advice.key(groups):
        yield " ".join(f"`{word}`: {meaning}." for word, meaning in meanings)
    if columns:
        yield from _headline_costs(groups, columns)


def _verdict(result: Result, name: str) -> str:
    verdict = result.properties.get(name, "")
    return f"**{verdict}**" if verdict and name in result.promised else verdict


def _verdicts(results: Sequence[Result]) -> Iterator[str]:
    """The long table. Only failures of required properties are shown in full."""
    rows = [
        [
            *(text(result.target), result.fault, *(_verdict(result, name) for name in PROPERTIES)),
            *(f"{result.states_checked:,}", "yes" if result.exhaustive else "no"),
            text_report.ending_of(result),
        ]
        for result in results
    ]
    headings = ["target", "fault", *PROPERTIES, "states", "exhaustive", "workloads"]
    yield "## Crash consistency"
    yield table([headings, *rows], [headings.index("states")])
    yield "Bold: promised by the manifest. Unchecked: another failure hid it on some images."
    yield from map(text, text_report.clipped_lines(results))
    formatter = text_report.FailureFormatter()
    for result in results:
        failed = (found for found in result.violations if found.property in result.required)
        yield from (code_block(formatter(violation)) for violation in failed)


def _chart(chart: Chart, groups: Sequence[Group]) -> str:
    rows = [[text(chart.unit), *map(text, chart.labels), *["guarantee"] * bool(groups)]]
    for title, members in cost_tables.sections(chart, groups):
        figures = [[text(series.name), *map(show_value, series.values)] for series in members]
        rows += _beside(title, figures) if groups else figures
    body = table(rows, range(1, 1 + len(chart.labels))) if rows[1:] else "No target has a figure."
    return f"### {text(chart.title)}\n\n{text(chart.method)}\n\n{body}"


def document(results: Sequence[Result], charts: Sequence[Chart], groups: Sequence[Group]) -> str:
    parts = [*(_choice(groups, charts) if groups else ()), *_verdicts(results)]
    parts += ["## Costs", *(_chart(chart, groups) for chart in charts)] if charts else []
    return "\n\n".join(parts) + "\n"
