"""Names the cause of a failure with an id, so that failures can be told apart.

There are three kinds of cause:

- a store that was lost, where a kill just before it would do no harm;
- a window, a run of crash points at which the heap is unsound although nothing is lost. It is named
  by the store that opens it;
- a symptom, if no store is to blame, as when the failure needs no crash.

A line is known by its text, its function and that function's caller. So an id does not depend on
the workload, or on where the line and its function stand. Users keep ids in their manifests, so
what goes into the hashes here must stay as it is.
"""

import hashlib
import os
import re
import signal
from collections.abc import Iterable
from dataclasses import dataclass

from crashtest.base.records import C, Record, ffi, text_of
from crashtest.explaining import deaths
from crashtest.explaining.recording import Recording
from crashtest.explaining.source_lines import DRIVER, Line
from crashtest.explaining.source_text import file_has, text_at
from crashtest.workers.protocol import Excuse, Frames

_LONGEST_NAME = 24
_DEEPEST_STACK = 90  # one that is deeper has run away
# A death belongs to the adapter's function that it is under, whoever made that call.
_PHASES_OF_CALLS = {
    "ct_open": C.PHASE_OPEN,
    "ct_recover": C.PHASE_OPEN,
    "ct_check": C.PHASE_CHECK,
    "ct_get_root": C.PHASE_READ,
    "ct_read": C.PHASE_READ,
    "ct_dump": C.PHASE_READ,
    "ct_walk": C.PHASE_WALK,
    "ct_lost": C.PHASE_WALK,
    "ct_close": C.PHASE_CLOSE,
}


@dataclass(frozen=True)
class Ids:
    """A cause's own id, and the others under which a manifest may list it."""

    own: str
    others: tuple[str, ...] = ()


@dataclass(frozen=True)
class Blame:
    id: str
    other_ids: tuple[str, ...] = ()
    wider_ids: tuple[str, ...] = ()  # of the failures that it is a part of, if they are found
    excuses: frozenset[Excuse] = frozenset()  # with these, a search looks past it
    # These would hide other causes too, so a workload gets them only once it has met this one.
    wide_excuses: frozenset[Excuse] = frozenset()
    in_creation: bool = False
    is_refusal: bool = False  # ct_open said that the heap was unclean


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:6]


def _word(name: str, *parts: object) -> str:
    plain = re.findall(r"[a-z][a-z0-9_]*", re.sub(r"<.*>", "", name).lower()) or ["store"]
    return f"{plain[-1][:_LONGEST_NAME]}-{_digest(*parts)}"


def _own_lines(recording: Recording, frames: Frames) -> list[Line]:
    lines = (line for frame in frames for line in recording.frame_lines[frame])
    return [line for line in lines if not line.is_system]


def call_path(recording: Recording, event: int) -> Frames:
    """As much of an event's call path as reaches the user's line and its caller.

    Where the lines are not known, as in a stripped library, it is all of it.
    """
    frames = recording.frames(recording.events[event].site)
    for count in range(1, len(frames)):
        lines = _own_lines(recording, frames[:count])
        if len(lines) > 1 and lines[0].number:
            return frames[:count]
    return frames


def _spellings(line: Line, files: Iterable[str]) -> list[tuple[str, tuple[str, int]]]:
    """A line's file, its code, and its rank among those of its function that have the same.

    The later spellings are those that it may have had before its function was moved: with its rank
    in the whole file, or in another file, which no longer has such a line.
    """
    text, name = text_at(line), os.path.basename(line.path)
    rank = text.in_function.index(line.number)
    ranks = list(range(len(text.in_function), len(text.in_file)))
    if len(text.in_function) > 1:  # only the present rank is sure not to be a neighbour's
        ranks = [other for other in ranks if other == text.in_file.index(line.number)]
    left = sorted({os.path.basename(path) for path in files if not file_has(path, text.code)})
    return [
        *((name, (text.code, each)) for each in (rank, *ranks)),
        *((other, (text.code, rank)) for other in left),
    ]


def ids_of_store(
    recording: Recording, event: int, kind: str, sources: Iterable[str], caller: str | None = None
) -> Ids:
    """With a `caller`, those that the store would have if its function were called from there."""
    first, *callers = recording.stack(recording.events[event].site)
    if not first.number:
        unknown = [line.in_ids for line in (first, *callers)[: C.SITE_DEPTH] if not line.number]
        return Ids(_word(str(first).split(".")[0], kind, unknown))
    if caller is None:
        caller = callers[0].function if callers and callers[0].number else ""
    seen = (line.path for lines in recording.frame_lines.values() for line in lines if line.number)
    own, *others = (
        _word(first.function, kind, name, first.function, text, caller)
        for name, text in _spellings(first, {*sources, *seen})
    )
    return Ids(own, tuple(others))


def _reason_of(finding: Record) -> str:
    return str(ffi.string(ffi.cast("enum reason", finding.reason))).removeprefix("REASON_")


def _name_of(line: Line) -> str:
    return line.function if line.function and line.number else line.in_ids


def _code_of(line: Line) -> tuple[str, int]:
    text = text_at(line)
    return text.code, text.in_function.index(line.number)


def _lines_of_death(recording: Recording, finding: Record, stack: list[Line]) -> list[Line]:
    """The lines that tell a death from the others in its function.

    A helper that aborts, exits or waits does so for its caller, so the call's line counts too. A
    loop may begin in a function that was inlined into it.
    """
    if len(stack) > _DEEPEST_STACK:
        return []
    if deaths.is_stuck(finding):
        return stack[: len(_own_lines(recording, (finding.site.frames[0],))) + 1]
    is_meant = finding.reason == C.REASON_EXIT or finding.actual in (signal.SIGABRT, signal.SIGILL)
    return stack[:2] if is_meant else stack[:1]


def _ids_of_death(recording: Recording, finding: Record, kind: str) -> Ids:
    """The id's first part names the function and its caller, and its second part the line."""
    reason = _reason_of(finding)
    stack = deaths.stack_at_death(finding, recording)
    places = [_name_of(line) for line in stack[:2] or [DRIVER]]
    if len(stack) > _DEEPEST_STACK:  # the stack ran out, in whichever function came next
        places = sorted({_name_of(line) for line in stack[_DEEPEST_STACK // 2 : _DEEPEST_STACK]})
    phase = finding.phase
    if stack:
        phase = _PHASES_OF_CALLS.get(stack[-1].function, C.PHASE_STEP)
    elif phase in (C.PHASE_PROBE, C.PHASE_CAPACITY):
        phase = C.PHASE_STEP
    lines = [
        (_name_of(line), _code_of(line)) for line in _lines_of_death(recording, finding, stack)
    ]
    own = f"{_word(reason, kind, reason, phase, places, '')}-{_digest(finding.actual, lines)}"
    phases = range(C.PHASE_LOAD, C.PHASE_CLOSE + 1) if stack else ()
    return Ids(own, tuple(_word(reason, kind, reason, each, places, "") for each in phases))


def ids_of_symptom(recording: Recording, finding: Record, kind: str, sizes: list[int]) -> Ids:
    """`sizes` are those of the objects that leak without any crash."""
    if deaths.is_death(finding):
        return _ids_of_death(recording, finding, kind)
    reason = _reason_of(finding)
    stack = recording.stack_from(tuple(finding.site.frames), 0)
    said = text_of(finding.text) if finding.reason == C.REASON_CHECK_FAILED else ""
    words = re.sub(r"\b(0x)?[0-9a-fA-F]*\d[0-9a-fA-F]*\b", "", said)
    places = list(map(_name_of, stack[:2]))
    return Ids(_word(reason, kind, reason, finding.phase, places, words, *sizes))
