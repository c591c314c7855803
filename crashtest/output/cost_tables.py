"""Arranges the benchmarks' figures by guarantee, and picks the few that matter most to a choice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from crashtest.base.charts import Chart, Series
from crashtest.output.guarantees import Group

RANKING = (
    "Less is better. Bold marks the best of the designs that gave the same guarantee; figures too "
    "close to tell apart share it. Times are of this machine, and do not predict another medium."
)
LONGEST = "longest"  # the heading of the column of the longest operation, in µs
_YARDSTICK = "For scale: not crash-tested"
_TIME_MARGIN = 1.25


@dataclass(frozen=True)
class _Headline:
    chart: str
    heading: str
    meaning: str  # {} stands for the chart's last label
    labels: slice
    combine: Callable[[Sequence[float]], float]
    margin: float  # figures within this factor of each other are a tie
    praise: str = ""


_HEADLINES = (
    _Headline(
        "small",
        "update",
        "allocating and linking 64 bytes, then unlinking and freeing them, with no checkpoint",
        slice(2, 4),
        sum,
        _TIME_MARGIN,
        "the fastest updates",
    ),
    _Headline(
        "whole-update",
        "flushes",
        "for such an update in random order, the application's included",
        slice(0, 1),
        sum,
        1.05,
    ),
    # The machine's own interruptions reach these two, so it takes more to tell designs apart.
    _Headline(
        "latency",
        "p99.9",
        "of replacements in a heap 90% full, or as full as the design allows",
        slice(1, 2),
        sum,
        2,
    ),
    _Headline("latency", LONGEST, "of those replacements", slice(2, 3), sum, 5),
    _Headline(
        "recovery",
        "recovery",
        "after allocating {}",
        slice(-1, None),
        sum,
        _TIME_MARGIN,
        "the fastest recovery",
    ),
    _Headline(
        "fragmentation",
        "waste",
        "of the heap, on the worst of three workloads",
        slice(None),
        max,
        1.05,
        "the least waste",
    ),
)


@dataclass(frozen=True)
class Column:
    """One figure for each design that has it. Less is better."""

    heading: str
    unit: str
    meaning: str
    praise: str
    margin: float
    values: dict[str, float]

    def leaders(self, group: Group) -> list[str]:
        """The best of a group, ties included. There is none unless all have a figure, and some
        other is clearly worse."""
        names = group.names()
        if not group.is_ranked() or not all(name in self.values for name in names):
            return []
        bound = self.margin * min(self.values[name] for name in names)
        best = [name for name in names if self.values[name] <= bound]
        return best if len(best) < len(names) else []


def _column(headline: _Headline, chart: Chart) -> Column:
    values = {}
    for series in chart.series:
        wanted = series.values[headline.labels]
        found = [value for value in wanted if value is not None]
        if found and len(found) == len(wanted):
            values[series.name] = headline.combine(found)
    meaning = headline.meaning.format(chart.labels[-1])
    unit = "" if chart.unit == "count" else chart.unit
    return Column(headline.heading, unit, meaning, headline.praise, headline.margin, values)


def headline_columns(charts: Sequence[Chart]) -> list[Column]:
    by_name = {chart.name: chart for chart in charts}
    columns = (_column(each, by_name[each.chart]) for each in _HEADLINES if each.chart in by_name)
    return [column for column in columns if column.values]


def groups_with_costs(groups: Sequence[Group], columns: Sequence[Column]) -> list[Group]:
    measured = {name for column in columns for name in column.values}
    return [group for group in groups if not measured.isdisjoint(group.names())]


def sections(chart: Chart, groups: Sequence[Group]) -> Iterator[tuple[str, list[Series]]]:
    """A chart's series under the title of each guarantee. Those with no figure are left out."""
    left = [each for each in chart.series if any(value is not None for value in each.values)]
    for group in groups:
        if members := [series for series in left if series.name in group.names()]:
            yield group.title(), members
            left = [series for series in left if series not in members]
    if left:
        yield _YARDSTICK if groups else "", left
