"""Runs schedules that are written by hand on the structure in subjects/kinds/cells.c."""

from dataclasses import replace
from pathlib import Path

from crashtest.base.directories import TARGETS
from crashtest.base.records import C
from crashtest.base.steps import Operation, Step
from crashtest.building.build import build_target
from crashtest.config.manifest import Manifest
from crashtest.output.text_report import format_violation
from crashtest.search.diagnosis import describe
from crashtest.search.shrink import case_of, losing_least
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

SOURCE = Path(__file__).resolve().parents[1] / "subjects" / "kinds" / "cells.c"


def cells(bug="none", **keys):
    keys = {"sources": (SOURCE,), "include": (TARGETS / "common",), "heap_size": 1 << 16, **keys}
    path = SOURCE.with_name("cells.toml")
    return Manifest(path=path, name="cells", kind="structure", threads=3, env={"BUG": bug}, **keys)


def worker_of(bug="none", **keys):
    return Worker(build_target(cells(bug, **keys)))


def request_of(fault, *steps, **fields):
    """Each step is a Step, an operation, or an operation and the other fields of its Step."""
    listed, operations = [], []
    for step in steps:
        if not isinstance(step, Step):
            text, more = (step, {}) if isinstance(step, str) else step
            step = Step(which=len(operations), **more)
            operations.append(Operation(text.encode()))
        listed.append(step)
    sought = frozenset(["recovers", "durable", "disjoint"])
    threads = 1 + max(step.thread for step in listed)
    fields = {"sought": sought, "operations": tuple(operations), "threads": threads, **fields}
    return Request(fault, tuple(listed), **fields)


def report_of(worker, request):
    """The report of its first failure, with the workload as it is; or None if it passes."""
    reply = worker.ask(request)
    if not reply.violations:
        assert reply.record.states
        return None
    case = losing_least(worker, case_of(request, reply, reply.violations[0]))
    again = worker.ask(case.replay_request(options=C.OPTION_DUMP))
    violation = describe(worker, replace(case, found=again.violations[0]), again, 0)
    print(format_violation(violation))
    return violation


def site_of(mark):
    """The line that ends with a comment of these words, as a report names it."""
    lines = enumerate(SOURCE.read_text().splitlines(), 1)
    (number,) = (number for number, line in lines if line.endswith(f"/* {mark} */"))
    return f"{SOURCE.name}:{number}"
