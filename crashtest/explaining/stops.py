"""Says where the threads of a race were stopped, so that others could run.

A thread is preempted where its step asks for that. It also gives way when it has to wait, and when
it has used up its turn.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from crashtest.base.records import C, Record
from crashtest.base.results import StopRow
from crashtest.explaining.recording import Recording
from crashtest.explaining.source_lines import Line
from crashtest.explaining.step_listing import creates_root
from crashtest.workers.protocol import Crash

_MOST_ROWS = 12
_WORDS = {
    C.STOP_PREEMPTED: ("Stopped", "preempted here"),
    C.STOP_BEFORE_LOAD: ("Stopped", "preempted before this load"),
    C.STOP_AFTER_LOAD: ("Stopped", "preempted after this load"),
    C.STOP_HIDDEN_STORE: ("Unseen", "this store was still in its store buffer"),
    C.STOP_END_OF_TURN: ("Stopped", "its turn ended here"),
    C.STOP_WAIT: ("Waited", ""),
}


class Stop(NamedTuple):
    row: StopRow
    line: Line


class _Place(NamedTuple):
    """The ops of a burst are stopped again and again, and each place is told once."""

    kind: int
    site: int
    step: int | None
    thread: int | None


def _with_ops(recording: Recording, stops: Sequence[Record]) -> Iterator[tuple[Record, int]]:
    """Each stop, with the op that its thread was running, or 0."""
    marks = recording.indices(C.EVENT_BEGIN, C.EVENT_END, C.EVENT_CRASH)[::-1]
    running: dict[int, int] = {}
    for stop in stops:
        while marks and marks[-1] < stop.point:
            event = recording.events[marks.pop()]
            if event.kind == C.EVENT_CRASH:
                running.clear()
            else:
                running[event.thread] = event.before if event.kind == C.EVENT_BEGIN else 0
        yield stop, running.get(stop.thread, 0)


def _places(recording: Recording, crash: Crash) -> Iterator[_Place]:
    """The trace of a target that failed by itself ends early, but its stops go on."""
    stops = [s for s in recording.stops if s.point < crash.point or crash.kind == C.CRASH_NONE]
    for stop, number in _with_ops(recording, stops):
        if number:
            op = recording.ops[number]
            step = None if creates_root(op) else op.step + 1
            yield _Place(stop.kind, stop.site, step, op.thread)
        elif not stop.of_driver and stop.kind == C.STOP_END_OF_TURN:
            yield _Place(stop.kind, stop.site, None, None)


def _chosen(places: list[_Place]) -> list[_Place]:
    """The latest, and those that steps asked for before any other. Of the places at which a thread
    that spins is found, one is enough."""
    asked = [place for place in places if place.kind not in (C.STOP_END_OF_TURN, C.STOP_WAIT)]
    others = {place._replace(site=0): place for place in places if place not in asked}
    kept = [*others.values(), *asked][-_MOST_ROWS:]
    return [place for place in places if place in kept]


def _stop(recording: Recording, place: _Place) -> Stop:
    line, *callers = recording.calls_at(place.site)
    role, why = _WORDS[place.kind]
    caller = str(callers[0]) if callers else ""
    return Stop(StopRow(role, place.step, place.thread, str(line), line.call, caller, why), line)


def stops_before(recording: Recording, crash: Crash) -> list[Stop]:
    """In the order in which they came. `crash` is the last of the failure's."""
    latest_first = dict.fromkeys(reversed(list(_places(recording, crash))))
    places = list(latest_first)[: _MOST_ROWS**2][::-1]
    return [_stop(recording, place) for place in _chosen(places)]
