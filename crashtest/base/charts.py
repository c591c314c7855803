"""A measured cost, in a form that a table, a plot and JSON can all be made from."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Series:
    name: str
    values: tuple[float | None, ...]  # one for each label; None where it does not apply


@dataclass(frozen=True)
class Chart:
    """With `lines`, the labels are steps of equal ratio, and the values are on a log scale."""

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
