"""A trace as Python reads it: its events, its ops, and the source line of each event."""

import functools
import re
from collections import defaultdict

from crashtest.protocol import Frames, Trace
from crashtest.records import C, Record, unpack
from crashtest.symbols import Line, resolve_frames, stack_of

FLUSHES = (C.EVENT_CLWB, C.EVENT_CLFLUSH, C.EVENT_SYNC, C.EVENT_STRAY_FLUSH)
PERSISTING = (*FLUSHES, C.EVENT_FENCE)
_HELPER_NAME = re.compile(
    r"persist|flush|fence|drain|clwb|barrier|pwb|sync|write_?back|durable|pmem_", re.IGNORECASE
)


class Recording:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.events = unpack("struct event", trace.events)
        self.ops = unpack("struct op", trace.ops)
        self._sites = unpack("struct site", trace.sites)

    def frames(self, site: int) -> Frames:
        return tuple(frame for frame in self._sites[site].frames if frame) if site else ()

    @functools.cached_property
    def _site_kinds(self) -> set[tuple[int, int]]:
        words = memoryview(self.trace.events).cast("I")  # far quicker than a cffi struct for each
        stride = len(words) // len(self.events)
        pairs = set(zip(words[1::stride], self.trace.events[:: 4 * stride], strict=True))
        return {(site, kind) for site, kind in pairs if site}

    @functools.cached_property
    def frame_lines(self) -> dict[int, list[Line]]:
        frames = (frame for site, _ in self._site_kinds for frame in self.frames(site))
        return resolve_frames(self.trace.modules, frames)

    def stack(self, site: int) -> list[Line]:
        return stack_of(self.frames(site), self.frame_lines)

    @functools.cached_property
    def _helpers(self) -> set[str]:
        """The functions that only persist. They store nothing to the heap, and either hold the
        instruction itself, or are named for persisting and do so in one way."""
        storing: set[str] = set()
        innermost = set()
        ways: dict[tuple[str, bool], set[int]] = defaultdict(set)
        for site, kind in self._site_kinds:
            stack = self.stack(site)
            if kind == C.EVENT_STORE:
                storing.update(line.function for line in stack)
            elif kind in PERSISTING:
                innermost.add(stack[0].function)
                for line in stack:
                    ways[line.function, kind == C.EVENT_FENCE].add(line.number)
        busy = {function for (function, _), numbers in ways.items() if len(numbers) > 1}
        named = {function for function, _ in ways if _HELPER_NAME.search(function)}
        return ((named & innermost) | ((named | innermost) - busy)) - storing

    def line_of(self, event: Record) -> Line:
        """Where a store was made, or where the persist helper was called."""
        stack = self.stack(event.site)
        if event.kind == C.EVENT_STORE:
            return stack[0]
        return next((line for line in stack if line.function not in self._helpers), stack[-1])

    def indices(self, *kinds: int) -> list[int]:
        """Of the events of these kinds."""
        codes = self.trace.events[:: len(self.trace.events) // len(self.events)]
        return [match.start() for match in re.finditer(b"[%s]" % re.escape(bytes(kinds)), codes)]

    @functools.cached_property
    def _file_names(self) -> dict[int, str]:
        names = {}
        for index in self.indices(C.EVENT_FILE):
            event = self.events[index]
            if event.before and not event.flags & C.FLAG_DIRECTORY:
                name = self.trace.names[event.before * C.NAME_BYTES :].split(b"\0", 1)[0]
                names[event.location >> C.LOCATION_BITS] = name.decode(errors="replace")
        return names

    def place(self, location: int) -> str:
        file, offset = divmod(location, 1 << C.LOCATION_BITS)
        several = len(set(self._file_names.values())) > 1
        return f"{self._file_names.get(file, 'heap') if several else 'heap'}+{offset:#06x}"
