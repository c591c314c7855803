"""Names the cause of a failure with an id, so that failures can be told apart.

There are three kinds of cause:

- a store that was lost, where a kill just before it would do no harm;
- a window, a run of crash points at which the heap is unsound although nothing is lost. It is named
  by the store that opens it;
- a symptom, if no store is to blame, as when the failure needs no crash.

A store is known by the text of its line, its function and that function's caller. So an id does not
depend on the workload, or on where in its file the line stands.
"""

import functools
import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.records import C, Record, ffi, text_of
from crashtest.explaining.recording import Recording
from crashtest.explaining.source_lines import Line, resolve_frames, stack_of
from crashtest.workers.protocol import Excuse, Frames

_LONGEST_NAME = 24
_NOT_CODE = re.compile(r"/\*.*?(\*/|$)|//.*|\s+")


@dataclass(frozen=True)
class Blame:
    id: str
    excuses: frozenset[Excuse] = frozenset()  # with these, a search looks past it
    in_creation: bool = False
    is_refusal: bool = False  # ct_open said that the heap was unclean


def _word(name: str, *parts: object) -> str:
    plain = re.findall(r"[a-z][a-z0-9_]*", re.sub(r"<.*>", "", name).lower()) or ["store"]
    digest = hashlib.sha256(ascii(parts).encode()).hexdigest()
    return f"{plain[-1][:_LONGEST_NAME]}-{digest[:6]}"


@functools.lru_cache(maxsize=16)
def _code_of(path: str, changed_at: int) -> list[str]:
    lines = Path(path).read_bytes().decode(errors="replace").split("\n")
    return [_NOT_CODE.sub("", line) for line in lines]


def _text_at(line: Line) -> tuple[str, int]:
    """The line's code, and how many before it have the same. Without its source, its number."""
    try:
        code = _code_of(line.path, os.stat(line.path).st_mtime_ns)
        return code[line.number - 1], code[: line.number - 1].count(code[line.number - 1])
    except (OSError, IndexError):
        return str(line), 0


def _own_lines(recording: Recording, frames: Frames) -> list[Line]:
    lines = (line for frame in frames for line in recording.frame_lines[frame])
    return [line for line in lines if not line.is_system]


def call_path(recording: Recording, event: int) -> Frames:
    """As much of an event's call path as reaches the user's line and its caller.

    Where the lines are not known, as in a prebuilt library, it is all of it.
    """
    frames = recording.frames(recording.events[event].site)
    for count in range(1, len(frames)):
        lines = _own_lines(recording, frames[:count])
        if len(lines) > 1 and lines[0].number:
            return frames[:count]
    return frames


def id_of_store(recording: Recording, event: int, kind: str) -> str:
    first, *callers = recording.stack(recording.events[event].site)
    if not first.number:
        unknown = [str(line) for line in (first, *callers)[: C.SITE_DEPTH] if not line.number]
        return _word(str(first).split(".")[0], kind, unknown)
    caller = callers[0].function if callers else ""
    name = os.path.basename(first.path)
    return _word(first.function, kind, name, first.function, _text_at(first), caller)


def id_of_symptom(recording: Recording, finding: Record, kind: str) -> str:
    reason = str(ffi.string(ffi.cast("enum reason", finding.reason))).removeprefix("REASON_")
    frames = tuple(finding.site.frames)
    stack = stack_of(frames, resolve_frames(recording.trace.modules, frames))
    is_stuck = finding.reason in (C.REASON_HANG, C.REASON_DEADLOCK)  # anywhere in its loop
    places = [] if is_stuck else [line.function or str(line) for line in stack[:2]]
    said = text_of(finding.text) if finding.reason == C.REASON_CHECK_FAILED else ""
    words = re.sub(r"\b(0x)?[0-9a-fA-F]*\d[0-9a-fA-F]*\b", "", said)
    return _word(reason, kind, reason, finding.phase, places, words)
