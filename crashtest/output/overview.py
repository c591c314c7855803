"""Rewrites the README's table of what survives which crash, for `make report`.

    python -m crashtest.output.overview reports/comparison.md README.md

The verdicts are read from the Markdown comparison, so the two cannot disagree. The table stands
between two marker comments. Its first two columns, a target's link and its design, are written by
hand and kept.
"""

import re
import sys
from pathlib import Path

from crashtest.base.results import BROKEN, HELD, REFUSED, UNCHECKED
from crashtest.base.vocabulary import COMPARED_FAULTS, FAULTS, PROPERTIES
from crashtest.output.marks import mark

_TABLE = re.compile(r"(?<=<!-- verdicts: begin -->\n).*?(?=<!-- verdicts: end -->)", re.DOTALL)


def _rows(text: str) -> list[list[str]]:
    lines = (line for line in text.splitlines() if line.startswith("|"))
    return [[cell.strip(" *") for cell in line.strip("|").split("|")] for line in lines]


def _is_verdicts(row: list[str]) -> bool:
    """Whether it is from the long table, and not the heading of the matrix."""
    return len(row) > 2 and row[1] in FAULTS and row[2] in ("", HELD, BROKEN, UNCHECKED, REFUSED)


def updated(readme: str, comparison: str) -> str:
    """The README, with its table made from the comparison."""
    old = _TABLE.search(readme)
    if not old:
        raise ValueError("the README has no table between the two marker comments")
    marks: dict[str, dict[str, str]] = {}
    for target, fault, *cells in filter(_is_verdicts, _rows(comparison)):
        marks.setdefault(target, {})[fault] = mark(dict(zip(PROPERTIES, cells, strict=False)))
    labels = {row[0].split("`")[1]: row[:2] for row in _rows(old[0])[2:]}
    labels |= {target: [f"`{target}`", ""] for target in marks if target not in labels}
    shown = {*COMPARED_FAULTS}.union(*marks.values())
    faults = [fault for fault in FAULTS if fault in shown]
    rows = [["target", "design", *faults], ["---"] * (2 + len(faults))]
    for target, label in labels.items():
        rows.append([*label, *(marks.get(target, {}).get(fault, "?") for fault in faults)])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{readme[: old.start()]}\n{table}\n{readme[old.end() :]}"


def main(comparison: Path, readme: Path) -> None:
    readme.write_text(updated(readme.read_text("utf-8"), comparison.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
