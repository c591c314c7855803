"""The report of a death shows its call stack, and what recovery did to the heap before it."""

from dataclasses import replace
from functools import partial

import pytest
from support import report_subjects
from support.verdict_subjects import only_on_x86, result_of

from crashtest.output.pages.render import html, markdown

pytestmark = only_on_x86
marked = partial(report_subjects.marked, "deaths.c")


@pytest.mark.parametrize("way", ["abort", "exit", "_exit", "errx", "wild-call", "hang"])
def test_a_death_shows_its_callers_and_the_last_accesses(way: str) -> None:
    timeout = 0.05 if way == "hang" else 10
    violation = report_subjects.report("deaths.c", way, "evict", timeout=timeout)
    assert [(row.site, row.note) for row in violation.stack[:4]] == [
        (marked(way), ""),
        (marked("bottom"), ""),
        (marked("recursion"), "10 times"),
        (marked("caller"), ""),
    ]
    assert violation.stack[-1].function == "ct_open()"
    accesses = {
        (row.role, row.site, row.place, row.value, row.origin) for row in violation.accesses
    }
    assert accesses >= {
        ("Read", marked("compare"), "heap+0x4040", "0x1", f"left by {marked('finished')}"),
        (
            "Read",
            marked("compare"),
            "heap+0x4000",
            "0x0",
            f"the store at {marked('started')} was lost",
        ),
        ("Stored", marked("checking"), "heap+0x4048", "0x7", ""),
    }
    assert violation.output.count("the counters disagree") == (way == "errx")


def test_the_page_and_the_markdown_show_them_escaped() -> None:
    result = result_of(report_subjects.subject("deaths.c", "abort"), "evict", ["recovers"], steps=1)
    (violation,) = result.violations
    stack = (replace(violation.stack[0], function="Pool<script>::```()"),)
    accesses = (replace(violation.accesses[0], origin="left by <img>.c:1"),)
    results = [replace(result, violations=(replace(violation, stack=stack, accesses=accesses),))]
    page, text = html(results), markdown(results)
    assert "Pool&lt;script&gt;::```()" in page and "left by &lt;img&gt;.c:1" in page
    assert "Called from" in page and "<img>" not in page
    block = text.split("````")[1]
    assert "Pool<script>::```()" in block and "left by <img>.c:1" in block
