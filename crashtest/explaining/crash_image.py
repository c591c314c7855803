"""Says which recorded store left a value in the heap that a failing process found.

A store's event has the whole word before and after it, so a read of part of a word is matched with
the stores that changed those bytes.
"""

import functools
import itertools
from dataclasses import dataclass

from crashtest.base.records import C, unpack
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import Crash

WORD_BYTES = 8


@dataclass(frozen=True)
class Origin:
    """The event of the store that left a value, and of the first later one that a crash lost.

    Each is 0 if there is none.
    """

    left_by: int = 0
    lost: int = 0


class CrashImage:
    def __init__(self, recording: Recording, history: tuple[Crash, ...]) -> None:
        self._recording = recording
        self._crash = history[-1]
        self.end = min(self._crash.point, len(recording.events))
        self._lost = {store for crash in history for store in crash.lost_stores}
        if self._crash.kind == C.CRASH_POWER:
            pending = unpack("struct pending", recording.trace.pending)
            self._lost |= {entry.store for entry in pending if not entry.kept}

    @functools.cached_property
    def process_start(self) -> int:
        """The point at which the failing process began. A recovery begins at the crash."""
        if self._crash.kind != C.CRASH_NONE:
            return self.end
        return max(self._recording.indices(C.EVENT_OPEN), default=0)

    def last_stores(self, end: int) -> list[int]:
        """The last store to each word that was made before a point, and not lost."""
        events = self._recording.events
        stores = self._recording.indices(C.EVENT_STORE)
        made = (store for store in stores if store < end and store not in self._lost)
        return list({events[store].location: store for store in made}.values())

    def origin(self, location: int, size: int, value: int) -> Origin:
        """Where the value that was read there came from. Only its first word counts."""
        lead = location % WORD_BYTES
        mask = (1 << 8 * min(size, WORD_BYTES - lead)) - 1 << 8 * lead
        lost = 0
        for store in self._recording.stores_to(location - lead, self.end):
            event = self._recording.events[store]
            if not (event.before ^ event.after) & mask:
                continue
            is_value = not (event.after ^ value << 8 * lead) & mask
            if store not in self._lost:
                return Origin(store, lost) if is_value else Origin()
            lost = lost if is_value else store
        return Origin(0, lost)

    def file_size(self, file: int) -> int:
        change = self.last_change_of(file)
        return int(self._recording.events[change].after) if change else 0

    def last_change_of(self, file: int) -> int:
        """The event that last created, resized, renamed or removed a file, or 0.

        If a crash lost such a change, it is the last that was kept and gave the file a size.
        """
        events = self._recording.events
        changes = (index for index in self._recording.indices(C.EVENT_FILE) if index < self.end)
        own = [n for n in changes if events[n].location >> C.LOCATION_BITS == file]
        if self._lost.isdisjoint(own):
            return max(own, default=0)
        sized = [n for old, n in itertools.pairwise(own) if events[old].after != events[n].after]
        return max(set(sized) - self._lost, default=own[0])

    @functools.cached_property
    def largest_file_bytes(self) -> int:
        changes = self._recording.indices(C.EVENT_FILE)
        return max((self._recording.events[n].after for n in changes if n < self.end), default=0)
