"""Holds a benchmark's figures, in one form from which tables, plots and JSON are all made."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Series:
    name: str
    values: tuple[float | None, ...]  # one for each label; None where it does not apply


@dataclass(frozen=True)
class Chart:
    """The figures of one benchmark: a series for each target, with a value for each label.

    If the shape is "lines", each label must be the same multiple of the one before, and the values
    are plotted on a log scale.
    """

    name: str  # a key for scripts
    title: str
    unit: str
    method: str
    shape: Literal["bars", "lines"]
    labels: tuple[str, ...]
    series: tuple[Series, ...]


def show_value(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
