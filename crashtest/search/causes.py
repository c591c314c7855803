"""Finds what a failure is to be blamed on, by replaying it with other crashes.

explaining/blame.py describes the three kinds of cause, and makes their ids.

A window ends where another failure begins. In the heap's creation, which goes the same way in every
workload, that is wherever the symptom changes. Later the symptom depends on the workload too, so
only a ct_open that dies in another place counts as another failure.
"""

import bisect
import time
from collections.abc import Iterable
from dataclasses import replace

from crashtest.base.faults import TRAITS
from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.base.vocabulary import PROPERTIES
from crashtest.explaining import deaths
from crashtest.explaining.blame import Blame, call_path, ids_of_store, ids_of_symptom
from crashtest.explaining.recording import CHANGES_OF_FILES, Recording
from crashtest.search.shrink import Case, hurried, is_slow
from crashtest.workers.protocol import LOST_ALONE, Crash, Excuse, Found, Reply, Request
from crashtest.workers.worker import Worker
from crashtest.workloads.survey import range_of_sizes

_MOST_SECONDS = 4.0  # for finding where a window opens
_MOST_STORES_TRIED = 24  # one by one; a longer window is bisected
_MARKS = tuple(range(C.EVENT_OPEN, C.EVENT_CRASH + 1))
_LEAKS = PROPERTIES[-2:]
# The kind that goes into the id of a lost store, from the worst harm to the least.
_LOSSES = {"damage": "lost", **{name: f"lost, {name}" for name in _LEAKS}}


def _severity(found: Iterable[Found]) -> str:
    """Damage, or else the worse of the two leak properties. It is empty if nothing broke."""
    names = {each.property for each in found}
    return "damage" if names - set(_LEAKS) else min(names, default="")


def _dies_in_opening(found: Found) -> bool:
    return deaths.is_death(found.finding) and found.finding.phase == C.PHASE_OPEN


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
        self._found = found = reply.violation_of(case.found.property) or case.found
        self._severity = _severity([found])
        if self._severity == "leak-free" and self._is_replayable:  # it may be worse than that
            self._severity = _severity(self._outcome(self._history)) or self._severity
        self._is_last_idle = self._history[-1].kind == C.CRASH_NONE
        created = min(recording.indices(C.EVENT_OPENED), default=len(recording.events))
        crashes = self._history[:-1] if self._is_last_idle else self._history
        self._in_creation = bool(crashes) and crashes[-1].point <= created

    def _outcome(self, history: tuple[Crash, ...]) -> list[Found]:
        request = replace(self._case.replay_request(history), sought=frozenset(PROPERTIES))
        reply = self._worker.ask(hurried(request, self._case.found))
        return [
            each
            for each in reply.violations
            if each.finding.reason != C.REASON_UNCLEAN and not self._case.is_looked_past(each)
        ]

    def _is_another_failure(self, outcome: list[Found]) -> bool:
        symptoms = {each.record.symptom for each in outcome}
        if self._found.property in _LEAKS or self._found.record.symptom in symptoms:
            return False
        both_die = _dies_in_opening(self._found) and any(map(_dies_in_opening, outcome))
        return self._in_creation or both_die

    def _fails_at(self, point: int) -> bool:
        """Whether it fails like this if the last crash comes there, and loses nothing."""
        last = self._history[-1]
        kind = C.CRASH_SIMULATED_KILL if last.kind == C.CRASH_REAL_KILL else last.kind
        outcome = self._outcome((*self._history[:-1], Crash(kind, point)))
        return _severity(outcome) == self._severity and not self._is_another_failure(outcome)

    def _change_from(self, start: int, stride: int) -> int:
        """The target's first store or change of a file from an event on, in either direction."""
        events = self._recording.events
        for index in range(start, len(events) if stride > 0 else 0, stride):
            if events[index].kind in (C.EVENT_STORE, *CHANGES_OF_FILES) and events[index].site:
                return index
        return 0

    def _excuses_near(self, point: int) -> set[Excuse]:
        anchor = self._anchor(point)
        if not anchor:
            return set()
        frames, symptom = call_path(self._recording, anchor), self._found.record.symptom
        if self._severity in _LEAKS:
            return {Excuse(frames, _LEAKS[_LEAKS.index(self._severity) :], is_for_leak=True)}
        if self._in_creation:  # damage may show as a leak too
            return {Excuse(frames, PROPERTIES, symptom), Excuse(frames, _LEAKS)}
        if _dies_in_opening(self._found):
            return {Excuse(frames, PROPERTIES, symptom), Excuse(frames, PROPERTIES)}
        return {Excuse(frames, PROPERTIES)}

    def _anchor(self, point: int) -> int:
        """The target's last change before a point, or its next if the op has made none yet. What
        another thread did in between is none of the op's."""
        before, after = self._change_from(point - 1, -1), self._change_from(point, 1)
        threads = [self._recording.events[index].thread for index in (before, point - 1, after)]
        is_anothers = threads[0] != threads[1] == threads[2]
        is_of_op = before > self._marks_around(point)[0] and not is_anothers
        return before if is_of_op or not after else after

    def _marks_around(self, point: int) -> tuple[int, int]:
        place = bisect.bisect_left(self._marks, point)
        marks = [0, *self._marks, len(self._recording.events)]
        return marks[place], marks[place + 1]

    def _start_of_window(self, point: int) -> int:
        events = self._recording.events
        start = self._marks_around(point)[0]
        is_own = C.FLAG_JOINED | C.FLAG_SAME_COPY | C.FLAG_SAME_INSTRUCTION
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
            if kind == C.EVENT_CRASH:
                flight = 0
            ends = kind in (C.EVENT_END, C.EVENT_OPENED, C.EVENT_CLOSED, C.EVENT_CHECKPOINTED)
            is_next = index >= point or index == self._marks_around(point)[0]
            if ends and is_next and not flight:
                return self._fails_at(max(point, index + 1))
        return False

    def _leaky_sizes(self) -> list[int]:
        """The sizes at which one allocation and its free leak in this way, with no crash.

        Such a leak has no store to blame. So these tell it from the others, and if the target gains
        another, its id changes.
        """
        found, manifest = self._found, self._worker.build.manifest
        if found.property not in _LEAKS or manifest.kind != "allocator":
            return []

        def leaks(size: int) -> bool:
            steps = (Step(size=size), Step(Kind.FREE))
            request = Request("restart", steps, frozenset([found.property]))
            again = self._worker.ask(request).violation_of(found.property)
            return bool(again and again.finding.reason == found.finding.reason)

        return list(filter(leaks, range_of_sizes(manifest)))

    def _symptom(self, excuses: Iterable[Excuse] = ()) -> Blame:
        """A death's symptom names a place in the code, but any other may have many causes. A hang
        gets no excuse of its own, since it would be waited for on image after image."""
        found, excuses = self._found, set(excuses)
        ids = ids_of_symptom(self._recording, found.finding, self._severity, self._leaky_sizes())
        if excuses or found.property in _LEAKS or is_slow(found):
            return Blame(ids.own, ids.others, excuses=frozenset(excuses))
        by_symptom = frozenset([Excuse((), PROPERTIES, found.record.symptom)])
        if deaths.is_death(found.finding):
            return Blame(ids.own, ids.others, excuses=by_symptom)
        return Blame(ids.own, ids.others, wide_excuses=by_symptom)

    def _of_store(self, store: int, kinds: list[str], excuses: set[Excuse]) -> Blame:
        """The last of the kinds is the failure's, and any others are worse. A recovery that takes
        up a creation which was cut short fails as the creation does, though by other calls."""
        recording = self._recording
        sources = list(map(str, self._worker.build.manifest.sources))
        *wider, ids = (ids_of_store(recording, store, kind, sources) for kind in kinds)
        if self._in_creation and len(self._history) > 1:
            callers = {line.function for lines in recording.frame_lines.values() for line in lines}
            wider += [
                ids_of_store(recording, store, kinds[-1], sources, name) for name in sorted(callers)
            ]
        words = (word for each in wider for word in (each.own, *each.others))
        return Blame(ids.own, ids.others, tuple(words), frozenset(excuses))

    def _of_crash(self) -> Blame:
        recording, last = self._recording, self._history[-1]
        lost = next((crash.lost_stores for crash in reversed(self._history) if crash.lost), [])
        own = [store for store in lost if recording.events[store].site]
        is_unmade = last.kind != C.CRASH_POWER and any(entry >= LOST_ALONE for entry in last.lost)
        is_leak = self._severity in _LEAKS
        kept = {Excuse(call_path(recording, store), is_for_leak=is_leak) for store in own[:1]}
        point = min(last.lost_stores, default=last.point)
        is_window = self._is_replayable and (not lost or bool(last.lost)) and self._fails_at(point)
        if own and not is_window:
            kinds = list(_LOSSES.values())[: list(_LOSSES).index(self._severity) + 1]
            excuses = self._excuses_near(last.point) if is_unmade else kept
            return self._of_store(own[0], kinds, excuses)
        if is_window and self._outlasts_its_op(point):
            self._in_creation = False  # it needs no crash there
            return self._symptom()
        start = self._start_of_window(point) if is_window else point
        excuses = kept | self._excuses_near(start) | self._excuses_near(last.point)
        if self._case.request.trace or not self._anchor(start):
            return self._symptom(excuses)
        return self._of_store(self._anchor(start), [self._severity], excuses)

    def blame(self) -> Blame:
        if self._is_last_idle and len(self._history) == 1:
            return self._symptom()
        if self._found.finding.reason == C.REASON_UNCLEAN:
            return replace(self._symptom(), wide_excuses=frozenset(), is_refusal=True)
        if TRAITS[self._case.request.fault].is_clean:
            return self._symptom()
        blame = self._symptom() if self._is_last_idle else self._of_crash()
        return replace(blame, in_creation=self._in_creation)


def blame(worker: Worker, case: Case, reply: Reply) -> Blame:
    """`case` must lose as few stores as it can, and `reply` must be its replay, with the trace."""
    return _Inquiry(worker, case, reply).blame()
