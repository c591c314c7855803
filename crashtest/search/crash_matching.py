"""Finds, in one recording of a workload, the crash that is like a given crash in another.

Event numbers and call paths differ between faults if the target syncs under one and flushes under
the other. But it still stores to the same words during the same op, so crashes are matched by the
stores beside them. A "leg" is the part of a trace from one crash to the next.
"""

import bisect
from dataclasses import replace

from crashtest.base.records import C
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import LOST_ALONE, Crash, Request
from crashtest.workers.worker import Worker

_MOST_MATCHES = 4  # of one store
_MOST_LOST = 32


class Leg:
    """The last leg of a trace. Its "marks" are where sessions and ops begin and end."""

    def __init__(self, recording: Recording) -> None:
        self.events = recording.events
        self.start = 1 + max(recording.indices(C.EVENT_CRASH), default=0)
        marks = recording.indices(C.EVENT_OPEN, C.EVENT_BEGIN, C.EVENT_END, C.EVENT_CLOSED)
        self.marks = [index for index in marks if index >= self.start]
        self.stores = [index for index in recording.indices(C.EVENT_STORE) if index >= self.start]

    def marks_before(self, point: int) -> int:
        return bisect.bisect_left(self.marks, point)

    def can_crash_at(self, point: int) -> bool:
        if not self.start <= point <= len(self.events):
            return False
        return point == len(self.events) or not self.events[point].flags & C.FLAG_JOINED

    def _stores_to(self, location: int, marks: int) -> list[int]:
        return [
            index
            for index in self.stores
            if self.marks_before(index) == marks and self.events[index].location == location
        ]

    def stores_like(self, store: int, other: "Leg") -> list[int]:
        """The stores here that go to the same word as one of `other`, between the same marks.

        The likeliest is first: that which has as many stores to the word before it.
        """
        place = other.events[store].location, other.marks_before(store)
        rank = bisect.bisect_left(other._stores_to(*place), store)
        ranked = sorted(enumerate(self._stores_to(*place)), key=lambda pair: abs(pair[0] - rank))
        return [index for _, index in ranked]

    def word_by_word(self, crash: Crash, unit_bytes: int) -> Crash:
        """The same crash, with the first store that it loses in each word, and not in each unit."""
        copies = [entry for entry in crash.lost if entry & LOST_ALONE]
        firsts = set(crash.lost) - set(copies)
        cut_units = set()
        lost: dict[int, int] = {}
        for index in range(min(firsts, default=crash.point), min(crash.point, len(self.events))):
            event = self.events[index]
            if index in firsts:
                cut_units.add(event.location // unit_bytes)
            if event.kind == C.EVENT_STORE and event.location // unit_bytes in cut_units:
                lost.setdefault(event.location, index)
        return replace(crash, lost=(*lost.values(), *copies))


def record_leg(worker: Worker, request: Request, crashes: tuple[Crash, ...]) -> Leg | None:
    """Record what the request's workload does after these crashes."""
    history = (*crashes, Crash(C.CRASH_NONE, 1))
    options = request.options | C.OPTION_DUMP
    reply = worker.ask(replace(request, history=history, crashes=len(history), options=options))
    return Leg(Recording(reply.trace)) if reply.trace else None


def are_possible(worker: Worker, request: Request) -> bool:
    """Whether each crash of a replay is at a point where its fault can strike.

    The worker takes that on trust, and a point from another trace may split stores that are one.
    """
    for number, crash in enumerate(request.history):
        if crash.kind in (C.CRASH_SIMULATED_KILL, C.CRASH_POWER):
            leg = record_leg(worker, request, request.history[:number])
            if not leg or not leg.can_crash_at(crash.point):
                return False
    return True


def _like_points(point: int, old: Leg, new: Leg) -> list[int]:
    """Just after the last store that was made, and just before the first that was not."""
    marks = old.marks_before(point)
    if marks > len(new.marks):
        return []
    earliest = new.marks[marks - 1] + 1 if marks else new.start
    latest = new.marks[marks] if marks < len(new.marks) else len(new.events)
    made = bisect.bisect_left(old.stores, point)
    points = []
    for store in old.stores[max(0, made - 1) : made + 1]:
        is_made = store < point
        for match in new.stores_like(store, old)[:_MOST_MATCHES]:
            like = min(max(match + is_made, earliest), latest)
            while earliest <= like <= latest and not new.can_crash_at(like):
                like += 1 if is_made else -1
            points.append(like)
    return [like for like in dict.fromkeys(points or [earliest]) if new.can_crash_at(like)]


def like_crashes(crash: Crash, old: Leg, new: Leg) -> list[Crash]:
    """The crashes in `new` that come beside the same stores as `crash` in `old`, and lose them."""
    lost = [
        (new.stores_like(entry & ~LOST_ALONE, old), entry & LOST_ALONE)
        for entry in crash.lost[:_MOST_LOST]
        if entry & ~LOST_ALONE < len(old.events)
    ]
    crashes = []
    for point in _like_points(crash.point, old, new):
        made = (([store for store in stores if store < point], bit) for stores, bit in lost)
        entries = sorted(stores[0] | bit for stores, bit in made if stores)
        crashes.append(replace(crash, point=point, lost=tuple(entries)))
    return crashes
