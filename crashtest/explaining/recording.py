"""Decodes a worker's raw trace, and finds the source line behind each event in it.

An event is a store, a flush, a fence, or a marker such as the start of a step. An "op" is one
atomic change that a step made. A "site" is the number of the call stack that led to an event.
"""

import functools
import re
import sys
from collections.abc import Iterator

from crashtest.base.records import C, Record, ffi, size_of, unpack
from crashtest.explaining.persist_helpers import Helpers
from crashtest.explaining.source_lines import Line, resolve_frames, stack_of
from crashtest.workers.protocol import Frames, Trace

CHANGES_OF_FILES = (C.EVENT_FILE, C.EVENT_LINK)


class Recording:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.events = unpack("struct event", trace.events)
        self.ops = unpack("struct op", trace.ops)
        self._sites = unpack("struct site", trace.sites)
        self._callers = unpack("uint32_t", trace.callers)
        self.accesses = unpack("struct access", trace.accesses)
        self.stops = unpack("struct thread_stop", trace.stops)

    def frames(self, site: int) -> Frames:
        """The innermost frames, by which the engine knows the site."""
        return tuple(frame for frame in self._sites[site].frames if frame) if site else ()

    def _all_frames(self, site: int) -> Frames:
        return self.frames(site) + self._all_frames(self._callers[site]) if site else ()

    @functools.cached_property
    def _site_kinds(self) -> set[tuple[int, int]]:
        words = memoryview(self.trace.events).cast("I")  # far quicker than a cffi struct for each
        stride = len(words) // len(self.events)
        pairs = set(zip(words[1::stride], self.trace.events[:: 4 * stride], strict=True))
        return {(site, kind) for site, kind in pairs if site}

    @functools.cached_property
    def frame_lines(self) -> dict[int, list[Line]]:
        sites = {site for site, _ in self._site_kinds} | {access.site for access in self.accesses}
        frames = (frame for site in sites for frame in self._all_frames(site))
        return resolve_frames(self.trace.modules, frames)

    def stack(self, site: int) -> list[Line]:
        return stack_of(self._all_frames(site), self.frame_lines)

    def stack_from(self, innermost: Frames, callers: int) -> list[Line]:
        """A stack that no event need have, such as that of a death."""
        frames = innermost + self._all_frames(callers)
        if unknown := set(frames) - self.frame_lines.keys():
            self.frame_lines.update(resolve_frames(self.trace.modules, unknown))
        return stack_of(frames, self.frame_lines)

    @functools.cached_property
    def _helpers(self) -> Helpers:
        return Helpers((kind, self.stack(site)) for site, kind in self._site_kinds)

    def line_of(self, event: Record) -> Line:
        """Where a store was made or a file was changed, or where the persist helper was called."""
        stack = self.stack(event.site)
        is_change = event.kind in (C.EVENT_STORE, *CHANGES_OF_FILES)
        return stack[0] if is_change else self._helpers.caller(stack)

    def calls_at(self, site: int) -> list[Line]:
        """A site's stack, which no event need have. It begins outside any persist helper, and
        outside the linker's stub through which a function is being called."""
        stack = self.stack_from((), site)
        if stack[1:] and stack[1].number and not (stack[0].number or stack[0].function):
            del stack[0]
        return stack[stack.index(self._helpers.caller(stack)) :]

    def indices(self, *kinds: int) -> list[int]:
        """The positions in the trace of all events of these kinds."""
        codes = self.trace.events[:: len(self.trace.events) // len(self.events)]
        return [match.start() for match in re.finditer(b"[%s]" % re.escape(bytes(kinds)), codes)]

    def stores_to(self, word: int, end: int) -> Iterator[int]:
        """The positions of the stores to a word that come before a point, latest first."""
        size, field = size_of("struct event"), ffi.offsetof("struct event", "location")
        wanted = word.to_bytes(size_of("uint64_t"), sys.byteorder)
        limit = end * size
        while (start := self.trace.events.rfind(wanted, 0, limit)) >= 0:
            limit = start + len(wanted) - 1
            if start % size == field and self.events[start // size].kind == C.EVENT_STORE:
                yield start // size

    def has_flag(self, flag: int) -> bool:
        """Whether any event has it."""
        flags = self.trace.events[1 :: len(self.trace.events) // len(self.events)]
        return any(value & flag for value in set(flags))

    def file_name(self, number: int) -> str:
        """The name with this number. Number 0 stands for none."""
        name = self.trace.names[number * C.NAME_BYTES :].split(b"\0", 1)[0] if number else b""
        return name.decode(errors="replace")

    @functools.cached_property
    def _file_names(self) -> dict[int, str]:
        names = {}
        for index in self.indices(C.EVENT_FILE):
            event = self.events[index]
            if event.before and not event.flags & C.FLAG_DIRECTORY:
                names[event.location >> C.LOCATION_BITS] = self.file_name(event.before)
        return names

    def place(self, location: int) -> str:
        """A location in the heap's files as a report shows it, such as "heap+0x0048"."""
        file, offset = divmod(location, 1 << C.LOCATION_BITS)
        several = len(set(self._file_names.values())) > 1
        return f"{self._file_names.get(file, 'heap') if several else 'heap'}+{offset:#06x}"
