"""Finds what a failure is to be blamed on, by replaying it with other crashes.

explaining/blame.py describes the three kinds of cause, and makes their ids.
"""

import bisect
import time
from dataclasses import replace

from crashtest.base.records import C
from crashtest.base.vocabulary import PROPERTIES
from crashtest.explaining.blame import Blame, call_path, id_of_store, id_of_symptom
from crashtest.explaining.recording import CHANGES_OF_FILES, Recording
from crashtest.search.shrink import Case, hurried
from crashtest.workers.protocol import LOST_ALONE, Crash, Excuse, Reply
from crashtest.workers.worker import Worker

_MOST_SECONDS = 4.0  # for finding where a window opens
_MOST_STORES_TRIED = 24  # one by one; a longer window is bisected
_MARKS = tuple(range(C.EVENT_OPEN, C.EVENT_CRASH + 1))


def _severity(names: set[str]) -> str:
    """Damage, or else the worse of the two leak properties. It is empty if nothing broke."""
    return "damage" if names - set(PROPERTIES[-2:]) else min(names, default="")


class _Inquiry:
    def __init__(self, worker: Worker, case: Case, reply: Reply) -> None:
        assert reply.trace
        self._worker = worker
        self._case = case
        self._history = case.found.history
        self._recording = recording = Recording(reply.trace)
        self._deadline = time.monotonic() + _MOST_SECONDS
        self._marks = recording.indices(*_MARKS)
        self._is_replayable = not case.request.trace and worker.build.manifest.kind != "program"
        name = case.found.property
        self._severity = _severity({name})
        if self._severity == "leak-free" and self._is_replayable:  # it may be worse than that
            self._severity = self._outcome(self._history) or name

    def _outcome(self, history: tuple[Crash, ...]) -> str:
        request = replace(self._case.replay_request(history), sought=frozenset(PROPERTIES))
        reply = self._worker.ask(hurried(request, self._case.found))
        found = (each for each in reply.violations if each.finding.reason != C.REASON_UNCLEAN)
        return _severity({each.property for each in found})

    def _fails_at(self, point: int) -> bool:
        """Whether it fails as badly if the last crash comes there, and loses nothing."""
        last = self._history[-1]
        kind = C.CRASH_SIMULATED_KILL if last.kind == C.CRASH_REAL_KILL else last.kind
        return self._outcome((*self._history[:-1], Crash(kind, point))) == self._severity

    def _change_from(self, start: int, stride: int) -> int:
        """The target's first store or change of a file from an event on, in either direction."""
        events = self._recording.events
        for index in range(start, len(events) if stride > 0 else 0, stride):
            if events[index].kind in (C.EVENT_STORE, *CHANGES_OF_FILES) and events[index].site:
                return index
        return 0

    def _excuses_near(self, point: int) -> set[Excuse]:
        names = PROPERTIES[0 if self._severity == "damage" else PROPERTIES.index(self._severity) :]
        anchor = self._anchor(point)
        return {Excuse(call_path(self._recording, anchor), names)} if anchor else set()

    def _anchor(self, point: int) -> int:
        """The target's last change before a point, or its next if the op has made none yet."""
        before, after = self._change_from(point - 1, -1), self._change_from(point, 1)
        return before if before > self._marks_around(point)[0] or not after else after

    def _marks_around(self, point: int) -> tuple[int, int]:
        place = bisect.bisect_left(self._marks, point)
        marks = [0, *self._marks, len(self._recording.events)]
        return marks[place], marks[place + 1]

    def _start_of_window(self, point: int) -> int:
        events = self._recording.events
        start = self._marks_around(point)[0]
        is_own = C.FLAG_JOINED | C.FLAG_SAME_COPY
        points = [
            index
            for index in self._recording.indices(C.EVENT_STORE, *CHANGES_OF_FILES)
            if start < index < point
            and not events[index].flags & is_own
            and (events[index].site or events[index - 1].kind != C.EVENT_STORE)
        ]
        for _ in range(_MOST_STORES_TRIED):
            if not points or time.monotonic() > self._deadline or not self._fails_at(points[-1]):
                return point
            point = points.pop()
        return [*points, point][bisect.bisect_left(points, True, key=self._fails_at)]

    def _outlasts_its_op(self, point: int) -> bool:
        """Whether it is still there when nothing is in flight, so that it needs no crash."""
        events, flight = self._recording.events, 0
        for index in self._marks:
            kind = events[index].kind
            flight += (kind == C.EVENT_BEGIN) - (kind == C.EVENT_END)
            flight *= kind != C.EVENT_CRASH
            ends = kind in (C.EVENT_END, C.EVENT_OPENED, C.EVENT_CLOSED, C.EVENT_CHECKPOINTED)
            is_next = index >= point or index == self._marks_around(point)[0]
            if ends and is_next and not flight:
                return self._fails_at(max(point, index + 1))
        return False

    def _symptom(self, excuses: set[Excuse]) -> Blame:
        word = id_of_symptom(self._recording, self._case.found.finding, self._severity)
        return Blame(word, frozenset(excuses))

    def _of_crash(self) -> Blame:
        recording, last = self._recording, self._history[-1]
        lost = next((crash.lost_stores for crash in reversed(self._history) if crash.lost), [])
        own = [store for store in lost if recording.events[store].site]
        is_unmade = last.kind != C.CRASH_POWER and any(entry >= LOST_ALONE for entry in last.lost)
        kept = {Excuse(call_path(recording, store)) for store in own[:1]}
        point = min(last.lost_stores, default=last.point)
        is_window = self._is_replayable and (not lost or bool(last.lost)) and self._fails_at(point)
        if own and not is_window:
            excuses = self._excuses_near(last.point) if is_unmade else kept
            return Blame(id_of_store(recording, own[0], "lost"), frozenset(excuses))
        if is_window and self._outlasts_its_op(point):
            return self._symptom(set())
        start = self._start_of_window(point) if is_window else point
        excuses = kept | self._excuses_near(start) | self._excuses_near(last.point)
        if self._case.request.trace or not self._anchor(start):
            return self._symptom(excuses)
        return Blame(
            id_of_store(recording, self._anchor(start), self._severity), frozenset(excuses)
        )

    def blame(self) -> Blame:
        if self._history[-1].kind == C.CRASH_NONE and len(self._history) == 1:
            return self._symptom(set())
        if self._case.found.finding.reason == C.REASON_UNCLEAN:
            return replace(self._symptom(set()), is_refusal=True)
        if self._case.request.fault == "restart":
            return self._symptom(set())
        is_last_idle = self._history[-1].kind == C.CRASH_NONE
        blame = self._symptom(set()) if is_last_idle else self._of_crash()
        created = min(self._recording.indices(C.EVENT_OPENED, C.EVENT_CRASH), default=1 << 31)
        is_first = len(self._history) == 1 + is_last_idle
        return replace(blame, in_creation=is_first and self._history[0].point <= created)


def blame(worker: Worker, case: Case, reply: Reply) -> Blame:
    """`case` must lose as few stores as it can, and `reply` must be its replay, with the trace."""
    return _Inquiry(worker, case, reply).blame()
