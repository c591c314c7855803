"""Finds the stores that left an address in the heap which means nothing to a later process.

The address of a global, a function, a stack or a block from malloc is another in each process. So
is that of the heap itself, unless the target asks for a fixed one.
"""

import signal

from crashtest.base.records import C
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import Found

_NEAR_BYTES = 1 << 16
_LOWEST_ADDRESS = 1 << 40
_MOST_NAMED = 3


def _last_stores(recording: Recording, found: Found) -> list[int]:
    """The last store to each word, up to the start of the process that failed."""
    crash = found.history[-1]
    end = crash.point
    if crash.kind == C.CRASH_NONE:
        end = max(recording.indices(C.EVENT_OPEN), default=0)
    stores = (index for index in recording.indices(C.EVENT_STORE) if index < end)
    return list({recording.events[index].location: index for index in stores}.values())


def near_fault(recording: Recording, found: Found) -> list[int]:
    """The store of the address nearest to that on which the target died, if one is near."""
    finding = found.finding
    faulted = finding.reason == C.REASON_SIGNAL and finding.actual == signal.SIGSEGV
    if not faulted or finding.offset < _LOWEST_ADDRESS:
        return []
    distances = (
        (abs(finding.offset - recording.events[store].after), store)
        for store in _last_stores(recording, found)
    )
    distance, store = min(distances, default=(_NEAR_BYTES, 0))
    return [store] if distance < _NEAR_BYTES else []


def in_image(recording: Recording, found: Found) -> list[int]:
    """A few of the stores of what looked like addresses of their process's own memory."""
    if not recording.has_flag(C.FLAG_OWN_ADDRESS):
        return []
    stores = _last_stores(recording, found)
    own = [store for store in stores if recording.events[store].flags & C.FLAG_OWN_ADDRESS]
    return own[:_MOST_NAMED]


def sentence(recording: Recording, store: int) -> str:
    event = recording.events[store]
    line = recording.line_of(event)
    own = event.flags & C.FLAG_OWN_ADDRESS
    what = "a global, a function, a thread, a stack or a block from malloc" if own else "the heap"
    return (
        f"A stored pointer has gone stale: {line}{f' in {line.call}' if line.call else ''} left "
        f"{event.after:#x} at {recording.place(event.location)}. That was an address of {what} "
        "in an earlier process, and means nothing in this one."
    )
