"""Describes the calls that create, resize, rename and remove the heap's files, and says when a
file that is short, empty or missing explains a failure.
"""

import signal
from dataclasses import dataclass

from crashtest.base.records import C, Record
from crashtest.base.results import StoreRow
from crashtest.explaining.crash_image import CrashImage
from crashtest.explaining.recording import Recording


@dataclass(frozen=True)
class _File:
    name: str = ""  # empty if it does not exist
    size: int = 0


def _after(recording: Recording, change: int) -> _File:
    event = recording.events[change]
    return _File(recording.file_name(event.before), event.after)


def _before(recording: Recording, change: int) -> _File:
    events = recording.events
    earlier = [n for n in recording.indices(C.EVENT_FILE) if n < change]
    same = [n for n in earlier if events[n].location == events[change].location]
    return _after(recording, same[-1]) if same else _File()


def end_of_call(recording: Recording, change: int) -> int:
    """The point after a call, which may change several files, as a rename over another does."""
    events, end = recording.events, change + 1
    while end < len(events) and events[end].kind == C.EVENT_FILE:
        if not events[end].flags & C.FLAG_JOINED:
            break
        end += 1
    return end


def _main_change(recording: Recording, change: int) -> int:
    """Of the changes that one call made, the first that leaves its file in existence."""
    while recording.events[change].flags & C.FLAG_JOINED:
        change -= 1
    changes = range(change, end_of_call(recording, change))
    return next((index for index in changes if recording.events[index].before), change)


def _action(recording: Recording, change: int) -> str:
    old, new = _before(recording, change), _after(recording, change)
    if not new.name:
        return "remove"
    if not old.name:
        is_directory = recording.events[change].flags & C.FLAG_DIRECTORY
        return "create the directory" if is_directory else f"create with {new.size:,} bytes"
    if new.name != old.name:
        return f"rename to {new.name}"
    return f"resize from {old.size:,} to {new.size:,} bytes"


def row(recording: Recording, role: str, change: int, why: str) -> StoreRow:
    change = _main_change(recording, change)
    event = recording.events[change]
    line = recording.line_of(event)
    name = _before(recording, change).name or _after(recording, change).name
    site = str(line) if event.site else "unknown"
    return StoreRow(role, site, line.call, f"file {name}", _action(recording, change), why, change)


def _call(recording: Recording, change: int) -> str:
    event = recording.events[change]
    return f"the call at {recording.line_of(event).in_call}" if event.site else "a call"


def _state(file: _File) -> str:
    if not file.name:
        return "is missing"
    return f"is only {file.size:,} bytes long" if file.size else "is empty (0 bytes)"


def _sentence(recording: Recording, made: int, unmade: int) -> str:
    """`made` is the last change to a file, and `unmade` the next. Either may be 0."""
    file = _after(recording, made) if made else _File()
    name = file.name or (_before(recording, made) if made else _after(recording, unmade)).name
    text = f'The file "{name}" {_state(file)}'
    text += f", as {_call(recording, made)} left it." if made else "."
    if unmade:
        text += f" The crash came before {_call(recording, unmade)} could change that."
    return text


def _next_change_of(recording: Recording, image: CrashImage, file: int) -> int:
    later = (index for index in recording.indices(C.EVENT_FILE) if index >= image.end)
    return next((n for n in later if recording.events[n].location >> C.LOCATION_BITS == file), 0)


def beyond_end(recording: Recording, image: CrashImage, finding: Record) -> list[str]:
    """The note for a death on a part of a mapping that has no file behind it."""
    if finding.reason != C.REASON_SIGNAL or finding.actual != signal.SIGBUS or not finding.location:
        return []
    file, offset = divmod(finding.location - 1, 1 << C.LOCATION_BITS)
    made = image.last_change_of(file)
    if not made or offset < image.file_size(file):
        return []
    text = _sentence(recording, made, _next_change_of(recording, image, file))
    return [f"{text} So {recording.place(finding.location - 1)} is past the end of the file."]


def _last_with_name(recording: Recording, image: CrashImage, name: str) -> int:
    """The last change to the file that has a name at the crash, or that was the last to have it."""
    changes = (index for index in recording.indices(C.EVENT_FILE) if index < image.end)
    named = [index for index in changes if _after(recording, index).name == name]
    if not named:
        return 0
    return image.last_change_of(recording.events[named[-1]].location >> C.LOCATION_BITS)


def unfinished(recording: Recording, image: CrashImage, beside: list[int]) -> list[str]:
    """The note for a file that is short, empty or missing because of a change beside the crash."""
    for change in (_main_change(recording, index) for index in reversed(beside)):
        old, new = _before(recording, change), _after(recording, change)
        if recording.events[change].flags & C.FLAG_DIRECTORY:
            continue
        if change < image.end and (not new.name or new.size < max(1, old.size)):
            file = recording.events[change].location >> C.LOCATION_BITS
            return [_sentence(recording, change, _next_change_of(recording, image, file))]
        if change >= image.end and new.name:
            made = _last_with_name(recording, image, new.name)
            present = _after(recording, made) if made else _File()
            if not present.name or (old.name == new.name and old.size < new.size):
                return [_sentence(recording, made, change)]
    return []
