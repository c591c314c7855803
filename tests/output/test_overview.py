"""The README's table of verdicts says what the comparison says."""

from pathlib import Path

import pytest

from crashtest.base.vocabulary import PROPERTIES
from crashtest.output import overview

CHECKOUT = Path(__file__).resolve().parents[2]
README = (CHECKOUT / "README.md").read_text("utf-8")
COMPARISON = (CHECKOUT / "reports/comparison.md").read_text("utf-8")


def test_the_readme_is_what_make_report_would_write():
    assert overview.updated(README, COMPARISON) == README


def test_a_changed_verdict_and_a_new_target_reach_the_readme():
    comparison = "| gc | kill | **held** | **broken** | held | held | held | 1 |\n"
    comparison += "| new | restart | held | held | held | held | held | 1 |\n"
    readme = overview.updated(README, comparison)
    assert "conservative collection | ? | ✗ | ? | ? | ? | ? |\n" in readme
    assert "| `new` |  | ✓ | ? | ? | ? | ? | ? |\n" in readme


@pytest.mark.parametrize(
    ("not_held", "mark"),
    [
        ({}, "✓"),
        ({"leak-free": "broken"}, "leaks"),
        ({"leak-free": "broken", "leak-bounded": "broken"}, "✗"),
        ({"leak-free": "broken", "durable": "unchecked"}, "?"),
        ({"recovers": "broken", "durable": "unchecked"}, "✗"),
        ({"disjoint": "unchecked"}, "?"),
    ],
)
def test_only_a_fault_under_which_everything_held_gets_a_tick(not_held, mark):
    assert overview.mark(dict.fromkeys(PROPERTIES, "held") | not_held) == mark
