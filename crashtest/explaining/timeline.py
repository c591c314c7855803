"""Lays out the picture of a failure for the HTML page, and picks the source lines to show.

The picture has a row, or lane, for each cache line that matters. It has a column, or mark, for each
store, flush, fence and step near the crash.
"""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from crashtest.base.records import C, Record, unpack
from crashtest.base.results import Excerpt, Mark, StoreRow, Timeline
from crashtest.explaining.recording import Recording
from crashtest.explaining.source_lines import Line
from crashtest.explaining.stops import Stop
from crashtest.workers.protocol import Crash

_LINE_BYTES = 64
_MOST_LANES = 9
_RECENT_EVENTS = 4000
_RECENT_MARKS = 26
_MARKS_AFTER_A_NAMED_STORE = 2
_LABEL_COLUMNS = 6
_CONTEXT_LINES = 3
_MOST_EXCERPTS = 5
_FLUSHES = (C.EVENT_CLWB, C.EVENT_CLFLUSH, C.EVENT_SYNC)
_BOUNDARIES = {C.EVENT_OPEN: "open", C.EVENT_CLOSE: "close", C.EVENT_CHECKPOINT: "checkpoint"}


class _Painter:
    def __init__(
        self, recording: Recording, history: Sequence[Crash], rows: Sequence[StoreRow]
    ) -> None:
        self._recording = recording
        self._end = min(history[-1].point, len(recording.events))
        stores = (row for row in rows if recording.events[row.event].kind == C.EVENT_STORE)
        self._named = {row.event: row for row in stores}
        self._fates = {store: "lost" for crash in history for store in crash.lost_stores}
        if history[-1].kind == C.CRASH_POWER:
            pending = unpack("struct pending", recording.trace.pending)
            self._fates |= {entry.store: "kept" if entry.kept else "lost" for entry in pending}
        self._recent = range(max(1, self._end - _RECENT_EVENTS), self._end)
        self.lanes = self._choose_lanes()

    def _choose_lanes(self) -> list[int]:
        """The cache lines to show: those of the stores that the report names, then those written
        last.
        """
        events = self._recording.events
        lines = dict.fromkeys(events[store].location // _LINE_BYTES for store in self._named)
        sites = set()
        for index in reversed(self._recent):
            event = events[index]
            if event.kind == C.EVENT_OPENED or len(lines) >= _MOST_LANES:
                break
            if event.kind == C.EVENT_STORE and event.site not in sites:  # one lane for a wide store
                sites.add(event.site)
                lines[event.location // _LINE_BYTES] = None
        return sorted(list(lines)[:_MOST_LANES])

    def _lanes_of(self, event: Record) -> tuple[int, ...]:
        size = 1 if event.kind == C.EVENT_STORE else event.after
        first, last = event.location // _LINE_BYTES, (event.location + size - 1) // _LINE_BYTES
        return tuple(lane for lane, line in enumerate(self.lanes) if first <= line <= last)

    def _where(self, event: Record) -> str:
        line = self._recording.line_of(event)
        return f"{line} {line.call}".strip()

    def mark(self, index: int) -> Mark | None:
        event = self._recording.events[index]
        if event.kind == C.EVENT_BEGIN:
            op = self._recording.ops[event.before]
            creates_root = op.kind == C.OP_ALLOC and not op.holder
            return Mark(
                "step",
                label="root" if creates_root else f"step {op.step + 1}",
                title=f"thread {op.thread}",
            )
        if event.kind in _BOUNDARIES:
            return Mark("step", label=_BOUNDARIES[event.kind])
        if event.kind == C.EVENT_CRASH:
            return Mark("crash", label="crash")
        if event.kind == C.EVENT_FENCE:
            return Mark("fence", title=f"fence, {self._where(event)}")
        lanes = self._lanes_of(event) if event.kind in (C.EVENT_STORE, *_FLUSHES) else ()
        if not lanes:
            return None
        if event.kind in _FLUSHES:
            return Mark("flush", lanes, title=f"flush, {self._where(event)}")
        fate = "unmade" if index >= self._end else self._fates.get(index, "durable")
        label = self._named[index].site if index in self._named else ""
        return Mark("store", lanes, fate, label, f"store, {self._where(event)}: {fate}")

    def _marks_in(self, indices: range) -> Iterator[tuple[int, Mark]]:
        """The marks for these events. Consecutive stores with the same cache line and fate share
        one.
        """
        last = None
        for index in indices:
            mark = self.mark(index)
            if mark and (mark.kind != "store" or mark.label or replace(mark, title="") != last):
                yield index, mark
            last = replace(mark, title="", label="") if mark else last

    def marks(self) -> list[Mark]:
        recent = list(self._marks_in(self._recent))[-_RECENT_MARKS:]
        shown_from = recent[0][0] if recent else self._end
        earlier: list[tuple[int, Mark]] = []
        for store in sorted(index for index in self._named if index < shown_from):
            following = self._marks_in(range(store, min(shown_from, store + _RECENT_EVENTS)))
            run = [
                pair
                for pair, _ in zip(following, range(1 + _MARKS_AFTER_A_NAMED_STORE), strict=False)
            ]
            earlier = (
                [pair for pair in earlier if pair[0] < store] + run + [(run[-1][0], Mark("gap"))]
                if run
                else earlier
            )
        unmade = filter(None, (self.mark(index) for index in self._named if index >= self._end))
        return [*(mark for _, mark in earlier + recent), Mark("crash", label="crash"), *unmade]


def _uncrowded(marks: list[Mark]) -> tuple[Mark, ...]:
    """Of the labels that would overlap on one line, the first stays."""
    labelled: dict[tuple[int, ...], int] = {}
    for column, mark in enumerate(marks):
        if (
            mark.lanes
            and mark.label
            and column - labelled.get(mark.lanes, -_LABEL_COLUMNS) < _LABEL_COLUMNS
        ):
            marks[column] = replace(mark, label="")
        elif mark.label:
            labelled[mark.lanes] = column
    return tuple(marks)


def draw_timeline(
    recording: Recording, history: Sequence[Crash], rows: Sequence[StoreRow]
) -> Timeline:
    painter = _Painter(recording, history, rows)
    lanes = tuple(recording.place(line * _LINE_BYTES) for line in painter.lanes)
    return Timeline(lanes, _uncrowded(painter.marks())) if lanes else Timeline()


def _excerpt(role: str, line: Line) -> Excerpt | None:
    try:
        text = Path(line.path).read_text(errors="replace").split("\n") if line.number else []
    except OSError:
        return None
    numbers = range(
        max(1, line.number - _CONTEXT_LINES), min(len(text), line.number + _CONTEXT_LINES) + 1
    )
    shown = textwrap.dedent("\n".join(text[number - 1].rstrip()[:200] for number in numbers))
    lines = tuple(zip(numbers, shown.split("\n"), strict=False))
    return Excerpt(role, f"{line} {line.call}", line.number, lines) if lines else None


def excerpts(
    recording: Recording,
    crash: Crash,
    rows: Sequence[StoreRow],
    death: Sequence[Line],
    stops: Sequence[Stop],
) -> tuple[Excerpt, ...]:
    """`death` is the stack of the target's death, if it died."""
    roles = {recording.line_of(recording.events[row.event]): row.role for row in reversed(rows)}
    roles = dict(reversed(roles.items()))
    if crash.kind == C.CRASH_POWER and crash.point < len(recording.events):
        roles.setdefault(recording.line_of(recording.events[crash.point]), "Crash")
    of_rows = filter(None, (_excerpt(role, line) for line, role in roles.items()))
    of_death = filter(None, map(_excerpt, ("Died", "Called from"), death))
    stopped = dict.fromkeys((row.role, line) for row, line in stops if row.role != "Waited")
    of_stops = filter(None, (_excerpt(role, line) for role, line in stopped))
    return (*list(of_stops)[-_MOST_EXCERPTS:], *list(of_rows)[:_MOST_EXCERPTS], *of_death)
