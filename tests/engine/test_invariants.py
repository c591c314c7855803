"""The engine checks its own invariants in these tests, and not for users."""

import re
from dataclasses import replace

import pytest

from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C, size_of
from crashtest.base.steps import Step
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import Crash, Request
from crashtest.workers.worker import Worker


def replay_with_an_op_that_never_began():
    request = Request(
        "kill",
        (Step(),),
        task=C.TASK_REPLAY,
        options=C.OPTION_DUMP,
        history=(Crash(C.CRASH_NONE, 1),),
    )
    with Worker(build_target(find_target("undolog"))) as worker:
        trace = worker.ask(request).trace
        events = bytearray(trace.events)
        events[Recording(trace).indices(C.EVENT_BEGIN)[-1] * size_of("struct event")] = (
            C.EVENT_FENCE
        )
        damaged = replace(trace, events=bytes(events))
        return worker.ask(replace(request, task=C.TASK_REPLAY_TRACE, trace=damaged))


def test_a_broken_invariant_ends_the_request_and_names_its_line():
    with pytest.raises(CannotTestError, match="crashtest has a bug") as raised:
        replay_with_an_op_that_never_began()
    file, line = re.search(r"at (\S+):(\d+) ", str(raised.value)).groups()
    assert "INVARIANT(" in (NATIVE / file).read_text().splitlines()[int(line) - 1]


def test_they_are_not_checked_unless_that_is_asked_for(monkeypatch):
    monkeypatch.delenv("CRASHTEST_INVARIANTS")
    assert not replay_with_an_op_that_never_began().record.trouble
