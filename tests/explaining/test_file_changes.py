"""A failure that an empty or missing file causes is blamed on the calls, and on no store."""

import pytest
from support.report_subjects import marked, report
from support.verdict_subjects import only_on_x86

pytestmark = only_on_x86
WAYS = {
    "mapped": ("create", "resize", '"heap" is empty'),
    "refused": ("create-log", "resize-log", '"heap-<b>" is empty'),
    "missing": ("remove", "rename", '"heap-<b>" is missing'),
}


@pytest.mark.parametrize("fault", ["kill", "evict"])
@pytest.mark.parametrize("way", WAYS)
def test_the_calls_on_both_sides_of_the_crash_are_named(way: str, fault: str) -> None:
    *marks, state = WAYS[way]
    last, following = (marked("files.c", mark) for mark in marks)
    violation = report("files.c", way, fault)
    rows = [(row.role, row.site) for row in violation.stores if row.role != "Kept"]
    assert rows == [("Last", last), ("Next", following)]
    assert state in violation.notes[0]
    assert f"{last} in" in violation.notes[0] and f"{following} in" in violation.notes[0]
