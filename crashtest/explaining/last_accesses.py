"""Lists the last reads and stores of the heap that the target made before it died."""

from crashtest.base.records import Record
from crashtest.base.results import AccessRow
from crashtest.explaining.crash_image import WORD_BYTES, CrashImage
from crashtest.explaining.recording import Recording

_MOST_ROWS = 8


def own_store_before(recording: Recording, number: int, location: int, size: int) -> Record | None:
    """The dying process's own last store to a range, before its access with this number."""
    earlier = (recording.accesses[index] for index in reversed(range(number)))
    stores = (access for access in earlier if access.is_store)
    return next((s for s in stores if -s.size < s.location - location < size), None)


def _where_from(recording: Recording, image: CrashImage, number: int, only_lost: bool) -> str:
    read = recording.accesses[number]
    if read.is_store or not read.has_value:
        return ""
    if own := own_store_before(recording, number, read.location, min(read.size, WORD_BYTES)):
        return f"stored earlier by {recording.stack(own.site)[0]}"
    origin = image.origin(read.location, read.size, read.value)
    parts = []
    if origin.left_by and not only_lost:
        parts.append(f"left by {recording.line_of(recording.events[origin.left_by])}")
    if origin.lost:
        parts.append(f"the store at {recording.line_of(recording.events[origin.lost])} was lost")
    return "; ".join(parts)


def _value(access: Record) -> str:
    if not access.has_value:
        return "no value"
    more = f" ... ({access.size:,} bytes)" if access.size > WORD_BYTES else ""
    return f"{access.value:#x}{more}"


def access_rows(recording: Recording, image: CrashImage, only_lost: bool) -> tuple[AccessRow, ...]:
    """Oldest first. An access that a loop repeats is listed once.

    With `only_lost`, stores that reached the image are not named, since something else is to blame.
    """
    latest: dict[tuple[object, ...], int] = {}
    for number in reversed(range(len(recording.accesses))):
        access = recording.accesses[number]
        line = recording.stack(access.site)[0]
        if access.site:
            latest.setdefault((line, access.is_store, access.location, access.value), number)
    rows = []
    for number in reversed(list(latest.values())[:_MOST_ROWS]):
        access = recording.accesses[number]
        line = recording.stack(access.site)[0]
        rows.append(
            AccessRow(
                "Stored" if access.is_store else "Read",
                str(line),
                line.call,
                recording.place(access.location),
                _value(access),
                _where_from(recording, image, number, only_lost),
            )
        )
    return tuple(rows)
