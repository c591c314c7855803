"""The subjects in subjects/reports/. A comment such as `/* @name */` marks a line for a test."""

from pathlib import Path

from crashtest.base.results import Violation
from crashtest.config.manifest import Manifest
from support import verdict_subjects

FOLDER = Path(__file__).parents[1] / "subjects" / "reports"


def subject(source: str, way: str, **settings: object) -> Manifest:
    base = verdict_subjects.FOLDER
    return verdict_subjects.subject(FOLDER / source, way, include=(base,), **settings)


def report(source: str, way: str, fault: str, name: str = "recovers", **settings) -> Violation:
    return verdict_subjects.breaks(subject(source, way, **settings), fault, name, steps=1)


def marked(source: str, mark: str) -> str:
    """The line with this mark, as a report names it."""
    lines = (FOLDER / source).read_text().splitlines()
    (number,) = (number for number, line in enumerate(lines, 1) if f"@{mark} " in line)
    return f"{source}:{number}"
