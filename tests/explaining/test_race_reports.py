"""The report of a race says where each thread was stopped, and which operation was lost."""

import json
from dataclasses import replace

import pytest
from support.cells import report_of, request_of, site_of, worker_of
from support.concurrent_toys import concurrent_toy
from support.forms import X86_ONLY

from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.base.steps import Operation, Step
from crashtest.building.build import build_target
from crashtest.output.pages.render import html
from crashtest.output.text_report import format_violation
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

pytestmark = X86_ONLY

OTHER = {"thread": 1}


def rows_of(violation):
    return [(row.role, row.step, row.thread, row.site, row.why) for row in violation.stops]


@pytest.fixture(scope="module")
def early_take():
    with worker_of("takes before it locks") as worker:
        yield worker


def test_each_form_of_the_report_names_the_line(early_take):
    stopped = ("take 1", {"pause": 3})  # after a flush and a fence
    violation = report_of(early_take, request_of("restart", "put 1 a", stopped, ("take 1", OTHER)))
    site = site_of("LOCK")
    assert rows_of(violation) == [("Stopped", 2, 0, site, "preempted here")]
    assert f"Stopped  thread 0 in step 2  {site}  take() from cells.c:" in format_violation(
        violation
    )
    (stop,) = json.loads(json.dumps(violation.as_json()))["stops"]
    assert (stop["site"], stop["function"], stop["step"]) == (site, "take()", 2)
    verdicts, names = {"durable": "broken"}, ("durable",)
    page = html([Result("cells", "restart", 1, 1, 1.0, True, verdicts, (violation,), names, names)])
    assert f"<code>{site} take() from" in page
    assert "/* LOCK */" in page


def test_a_stop_at_a_load_and_a_second_stop_in_a_persist_helper(early_take):
    for count in range(1, 20):
        stopped = ("take 1", {"pause": C.PAUSE_AT_LOAD + count, "again": C.PAUSE_AT_BARRIER + 1})
        steps = ("put 1 a", stopped, ("take 1", OTHER), ("get 2", OTHER))
        if violation := report_of(early_take, request_of("restart", *steps)):
            break
    first, second = violation.stops
    assert (first.step, first.why) == (2, "preempted before this load")
    assert (second.step, second.why) == (2, "preempted here")
    assert first.site == second.site == site_of("READER WRITES BACK")


def test_a_stop_while_the_root_is_allocated_belongs_to_no_step(tmp_path):
    steps = (Step(thread=1, pause=C.PAUSE_AT_DRAIN + 1), Step())
    manifest = concurrent_toy(tmp_path, "peterson", "ORDER=__ATOMIC_RELEASE IN_A_GLOBAL")
    with Worker(build_target(manifest)) as worker:
        violation = report_of(worker, Request("restart", steps, frozenset(["disjoint"]), threads=2))
    stopped = [row.who for row in violation.stops if row.role == "Stopped"]
    assert stopped[:2] == ["thread 1 allocating the root", "thread 1 in step 1"]


def test_the_bytes_of_an_operation_that_do_not_print_are_escapes(early_take):
    request = request_of("restart", "put 1 a", ("take 1", {"pause": 3}), ("take 1", OTHER))
    odd = Operation("take 1 é\0\t\n\x1b\x7f\x85".encode() + b"\xff")
    violation = report_of(early_take, replace(request, operations=(*request.operations[:2], odd)))
    assert r"take 1 é\x00\x09\n\x1b\x7f\xc2\x85\xff" in format_violation(violation)


def test_a_thread_that_waits_is_named_too():
    with worker_of("shows a blank") as worker:
        first = ("put 1 b", {"pause": 3, "again": 1})
        request = request_of("restart", first, ("take 1", OTHER), ("get 1", {"thread": 2}))
        violation = report_of(worker, request)
    assert rows_of(violation)[:2] == [
        ("Stopped", 1, 0, site_of("STORE"), "preempted here"),
        ("Waited", 2, 1, site_of("LOCK"), ""),
    ]


@pytest.mark.parametrize(
    ("steps", "lost"),
    [
        ([("put 1 b", {"pause": 2}), ("put 0 a", OTHER)], "`put 0 a` (step 2)"),
        (["put 0 a", "put 1 b", "put 2 c"], "`put 0 a` (step 1)"),
        (["put 0 a", "take 1", "get 0", "put 0 b", "put 2 c"], "`put 0 b` (step 4)"),
        (["put 0 a", "put 1 b", "take 0", "put 2 c"], "`take 0` (step 3)"),
    ],
    ids=["beside one in flight", "before some that were kept", "a change", "a removal"],
)
def test_the_lost_operation_is_one_that_had_returned(steps, lost):
    left_out = () if len(steps) == 2 else ("creation", "steps")
    with worker_of("never writes cell 0 back") as worker:
        violation = report_of(worker, request_of("evict", *steps, left_out=left_out))
    assert violation.cause.endswith(f"{lost} had returned, and was lost.")
    assert '"0=' in violation.cause
