"""Measures each cell of the README's table."""

import shutil
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("README.md").read_text().splitlines()
ROWS = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in LINES if line[:1] == "|"]
CELLS = [
    (mode, level, outcome)
    for mode, *outcomes in ROWS[2:]
    for level, outcome in zip(ROWS[0][1:], outcomes, strict=True)
]


def passes(crash, mode, level, demand, is_expected_to):
    """A rare failure may need several rounds, and the search ends as soon as it has one."""
    settings = {"check": f"sh check.sh {demand}", "setup": "sh setup.sh", "fault": "disk"}
    try:
        crash.exec(["sh", "pay.sh", mode, level], workloads=1 if is_expected_to else 50, **settings)
    except pytest.fail.Exception as failure:
        assert '"recovers" is broken' in str(failure)
        return False
    return True


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs sqlite3")
@pytest.mark.parametrize(("mode", "level", "outcome"), CELLS)
def test_cell(crash, mode, level, outcome):
    demands = {"corrupt": ["intact"], "intact": ["durable", "intact"], "durable": ["durable"]}
    for demand in demands[outcome]:
        is_met = demand == outcome
        assert passes(crash, mode, level, demand, is_met) == is_met
