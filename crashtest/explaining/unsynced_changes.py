"""Describes a change to a directory or to a file's size that the fault `disk` may lose, and names
the sync that would have made it durable.

A change is known by its first event. All that one call did to names is one change, and each change
of a size is another.
"""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from crashtest.base.records import C
from crashtest.base.results import StoreRow
from crashtest.explaining.recording import CHANGES_OF_FILES, Recording
from crashtest.workers.protocol import Crash


@dataclass
class _File:
    name: str = ""
    links: set[str] = field(default_factory=set)  # its further names
    size: int = 0
    is_directory: bool = False


class _Change(NamedTuple):
    subject: str
    action: str
    cure: str  # what is to be synced


def _events_of(recording: Recording, change: int) -> Iterator[int]:
    yield change
    events = recording.events
    for index in range(change + 1, len(events)):
        if events[index].kind not in CHANGES_OF_FILES or not events[index].flags & C.FLAG_JOINED:
            return
        yield index


class _Files:
    """The files as the target saw them just before a change."""

    def __init__(self, recording: Recording, history: tuple[Crash, ...], change: int) -> None:
        self._recording = recording
        self._files: dict[int, _File] = {}
        lost = {
            index
            for crash in history
            if crash.point < change
            for first in crash.lost_stores
            for index in _events_of(recording, first)
        }
        for index in recording.indices(*CHANGES_OF_FILES):
            if index < change and index not in lost:
                self._follow(index)

    def _file_of(self, index: int) -> _File:
        number = self._recording.events[index].location >> C.LOCATION_BITS
        return self._files.setdefault(number, _File())

    def _follow(self, index: int) -> None:
        event, file = self._recording.events[index], self._file_of(index)
        name = self._recording.file_name(event.before)
        if event.kind == C.EVENT_LINK:
            file.links = file.links | {name} if event.after else file.links - {name}
        else:
            file.name, file.size = name, event.after
            file.is_directory = bool(event.flags & C.FLAG_DIRECTORY)

    def _names(self) -> set[tuple[str, int]]:
        files = self._files.items()
        return {(name, n) for n, file in files for name in (file.name, *file.links) if name}

    def describe(self, change: int) -> _Change:
        before, old_size = self._names(), self._file_of(change).size
        for index in _events_of(self._recording, change):
            self._follow(index)
        after, file = self._names(), self._file_of(change)
        if before == after:
            name = file.name or "with no name"
            action = f"resize from {old_size:,} to {file.size:,} bytes"
            return _Change(f"file {name}", action, f"the file {name}")
        # What is in a renamed directory gets a new path too, and a longer one.
        name, number = min(after - before or before - after, key=lambda new: (len(new[0]), new))
        former = sorted(old for old, other in before if other == number)
        gone = [old for old in former if (old, number) not in after]
        kind = "directory" if self._files[number].is_directory else "file"
        if name in gone:
            return _Change(f"{kind} {name}", "remove", _directories(name))
        if gone:
            return _Change(f"{kind} {gone[0]}", f"rename to {name}", _directories(name, gone[0]))
        if former:
            return _Change(f"{kind} {former[0]}", f"link as {name}", _directories(name))
        return _Change(f"{kind} {name}", "create", _directories(name))


def _directories(*paths: str) -> str:
    names = dict.fromkeys(map(posixpath.dirname, paths))
    return " or ".join(f"the directory {n}" if n else "the heap's directory" for n in names)


def row(
    recording: Recording, history: tuple[Crash, ...], role: str, change: int, when: str = ""
) -> StoreRow:
    """The row for a change that a crash "Lost", or that it "Kept" although it was not durable."""
    subject, action, cure = _Files(recording, history, change).describe(change)
    event = recording.events[change]
    line = recording.line_of(event)
    why = f"needs an fsync of {cure}{when}" if role == "Lost" else "written out early"
    site = str(line) if event.site else "unknown"
    return StoreRow(role, site, line.call, subject, action, why, change)
