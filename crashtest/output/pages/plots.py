"""Computes the coordinates of the bars and lines in the HTML page's charts."""

import math
from dataclasses import dataclass

from crashtest.base.charts import Chart

COLOURS = 12  # as many as page.css has
WIDTH, HEIGHT = 420, 230
LEFT, RIGHT, TOP, BOTTOM = 52, 392, 12, 200


@dataclass(frozen=True)
class LinePlot:
    columns: list[tuple[float, str]]
    rows: list[tuple[float, str]]
    lines: list[list[tuple[float, float]]]


def largest(chart: Chart, index: int) -> float:
    return max((series.values[index] or 0 for series in chart.series), default=0) or 1


def line_plot(chart: Chart) -> LinePlot:
    values = [value for series in chart.series for value in series.values if value] or [1]
    low = math.floor(math.log10(min(values)))
    high = max(low + 1, math.ceil(math.log10(max(values))))

    def x(index: int) -> float:
        return round(LEFT + (RIGHT - LEFT) * index / max(1, len(chart.labels) - 1), 1)

    def y(power: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (power - low) / (high - low), 1)

    return LinePlot(
        [(x(index), label) for index, label in enumerate(chart.labels)],
        [(y(power), f"{10**power:,g}") for power in range(low, high + 1)],
        [
            [(x(index), y(math.log10(value))) for index, value in enumerate(series.values) if value]
            for series in chart.series
        ],
    )
