"""Traces a wild reference to the store that left it in the heap.

A reference is wild if the target dies on the address that it leads to, or if a slot or the root
holds it in place of another. It may be an address, an offset or an index.

A stored address is "stale" if it was good in an earlier process. The address of a global, a
function, a stack or a block from malloc is another in each process. So is that of the heap itself,
unless the target asks for a fixed one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from crashtest.base.records import C, Record
from crashtest.explaining import deaths
from crashtest.explaining.crash_image import WORD_BYTES, CrashImage, Origin
from crashtest.explaining.last_accesses import own_store_before
from crashtest.explaining.recording import Recording

_NEAR_BYTES = 1 << 16  # how far a field may be from the reference to its object
_HEADER_BYTES = 256  # and how far before it
_LOWEST_ADDRESS = 1 << 40
_ADDRESS_BITS = 47
_INDEX_READS = 4  # any number times some size fits, so only the last few reads may be indices
_ELEMENT_SIZES = [1 << shift for shift in range(1, 17)]
_MOST_NAMED = 3


@dataclass(frozen=True)
class _Value:
    """A value in the heap, and either the access that read it or the event that stored it."""

    location: int
    size: int
    value: int
    read: int | None = None
    store: int = 0

    @property
    def numbers(self) -> set[int]:
        """What it means without a sign, and with one."""
        bits = 8 * self.size
        return {self.value, self.value - (self.value >> bits - 1 << bits)}


def _stored_value(recording: Recording, store: int) -> _Value:
    event = recording.events[store]
    return _Value(event.location, WORD_BYTES, event.after, store=store)


def _read_values(recording: Recording) -> list[_Value]:
    """Latest first."""
    return [
        _Value(access.location, min(access.size, WORD_BYTES), access.value, read=number)
        for number, access in reversed(list(enumerate(recording.accesses)))
        if access.has_value and not access.is_store
    ]


class Tracer:
    def __init__(self, recording: Recording, image: CrashImage, finding: Record) -> None:
        self._recording = recording
        self._image = image
        self._finding = finding
        self._reads = _read_values(recording)

    def _stored_values(self) -> list[_Value]:
        """What the failing process found in the heap, and what it had left there when it failed."""
        ends = {self._image.end, self._image.process_start}
        stores = sorted({store for end in ends for store in self._image.last_stores(end)})
        return [_stored_value(self._recording, store) for store in reversed(stores)]

    def _origin(self, value: _Value) -> Origin:
        if value.store:
            return Origin(value.store)
        return self._image.origin(value.location, value.size, value.value)

    def _own_store(self, value: _Value) -> Record | None:
        if value.store:
            return None
        number = len(self._recording.accesses) if value.read is None else value.read
        return own_store_before(self._recording, number, value.location, value.size)

    def _history(self, value: _Value) -> str:
        """A clause that says how the value got into the heap. Empty if the trace does not tell."""
        recording = self._recording
        what = f"{value.value:#x} at {recording.place(value.location)}"
        if own := self._own_store(value):
            return f"{recording.stack(own.site)[0].in_call} stored {what} earlier in this process"
        origin = self._origin(value)
        if not origin.left_by or not recording.events[origin.left_by].site:
            return ""
        clause = f"{recording.line_of(recording.events[origin.left_by]).in_call} left {what}"
        if origin.lost:
            line = recording.line_of(recording.events[origin.lost])
            clause += f", and the later store at {line.in_call} was lost"
        return clause

    def _ways_to_fault(self, value: _Value, scale: int, reach: int) -> Iterator[tuple[int, str]]:
        """Each way in which the value leads near the fatal address, and by how much it misses."""
        address = self._finding.offset
        # A small number counts as an address only if it was read, and is very near.
        near = _NEAR_BYTES if value.value >= _LOWEST_ADDRESS else _HEADER_BYTES
        may_be_address = value.value >= (_LOWEST_ADDRESS if value.read is None else _HEADER_BYTES)
        if scale == 1 and may_be_address and abs(address - value.value) < near:
            yield abs(address - value.value), "an address"
        offset = value.location % (1 << C.LOCATION_BITS)
        starts = {0: "an offset from the heap's start", offset: "an offset from its own place"}
        for base in filter(None, self._finding.heap_bases):
            for number in value.numbers:
                for start, way in starts.items() if scale == 1 else [(0, "an index")]:
                    leads_to = start + number * scale
                    miss = (address - base - leads_to + _HEADER_BYTES) % (1 << 64) - _HEADER_BYTES
                    is_size = number * scale == self._image.largest_file_bytes
                    is_outside = not 0 <= leads_to < self._image.largest_file_bytes
                    is_wild = is_outside and (not is_size or value in self._reads[:1])
                    if is_wild and abs(number) > _HEADER_BYTES // scale and miss < reach:
                        yield abs(miss), way

    def _nearest(
        self, values: list[_Value], scales: list[int], reach: int
    ) -> tuple[_Value, str] | None:
        fits = (
            (miss, value, way)
            for value in values
            for scale in scales
            for miss, way in self._ways_to_fault(value, scale, reach)
        )
        best = min(fits, key=lambda fit: fit[0], default=None)
        return best[1:] if best else None

    def _fatal_value(self) -> tuple[_Value, str] | None:
        """What the target has read is better evidence than what merely lay in the heap."""
        if deaths.address_is_unknown(self._finding):
            recent = self._reads[:_INDEX_READS]
            huge = (v for v in recent if min(map(abs, v.numbers)) >> _ADDRESS_BITS)
            return next(((value, "an address or an offset") for value in huge), None)
        whole_heap = max(_NEAR_BYTES, self._image.largest_file_bytes)
        return (
            self._nearest(self._reads, [1], _NEAR_BYTES)
            or self._nearest(self._stored_values(), [1], _NEAR_BYTES)
            or self._nearest(self._reads[:_INDEX_READS], [1, *_ELEMENT_SIZES], whole_heap)
        )

    def _stale_sentence(self, store: int) -> str:
        own = self._recording.events[store].flags & C.FLAG_OWN_ADDRESS
        what = "a global, a function, a thread, a stack or a block from malloc"
        history = self._history(_stored_value(self._recording, store))
        return (
            f"A stored pointer has gone stale: {history}. That was an address of "
            f"{what if own else 'the heap'} in an earlier process, and means nothing in this one."
        )

    def _is_stale(self, store: int) -> bool:
        event = self._recording.events[store]
        was_address = event.flags & C.FLAG_OWN_ADDRESS or self._finding.expected
        return bool(was_address and event.site and store < self._image.process_start)

    def _of_fault(self) -> list[str]:
        found = self._fatal_value()
        if not found or not (history := self._history(found[0])):
            return []
        value, way = found
        store = 0 if self._own_store(value) else self._origin(value).left_by
        if way == "an address" and self._is_stale(store):
            return [self._stale_sentence(store)]
        return [f"The fatal address comes from the heap: {history}. It was then used as {way}."]

    def _root_values(self) -> list[_Value]:
        """What ct_get_root last read, if it is the root as it is, or is all that was read there."""
        reads = []
        for value in self._reads:
            stack = self._recording.stack(self._recording.accesses[value.read or 0].site)
            if all(line.function != "ct_get_root" for line in stack):
                break
            reads.append(value)
        same = [value for value in reads if value.value == self._finding.actual]
        return same or (reads if len({value.location for value in reads}) == 1 else [])

    def _of_wrong_ref(self) -> list[str]:
        """Only the target knows where it keeps the root, or an object that has no address."""
        finding = self._finding
        if finding.location:
            location = finding.location - 1 + finding.offset * WORD_BYTES
            values = [_Value(location, WORD_BYTES, finding.actual)]
        else:
            values = [] if finding.object else self._root_values()
        if not values and finding.actual:
            stores = (access for access in self._recording.accesses if access.is_store)
            own = [access for access in stores if access.site and access.value == finding.actual]
            values = [_Value(access.location, WORD_BYTES, access.value) for access in own[-1:]]
        if not values and finding.actual:
            same = [value for value in self._stored_values() if value.value == finding.actual]
            values = same if len(same) == 1 else []
        history = self._history(values[0]) if values else ""
        return [f"The wrong reference comes from a store: {history}."] if history else []

    def _of_wrong_byte(self) -> list[str]:
        """A store that was lost has its own row, so this names only one that overwrote the byte."""
        finding, recording = self._finding, self._recording
        if not finding.location:
            return []
        byte = _Value(finding.location - 1 + finding.offset, 1, finding.actual % 256)
        own, origin = self._own_store(byte), self._origin(byte)
        site = own.site if own else 0 if origin.lost else recording.events[origin.left_by].site
        if not site or recording.stack(site)[-1].function == "ct_write":
            return []
        return [f"The wrong byte comes from a store at {recording.stack(site)[0].in_call}."]

    def sentences(self) -> list[str]:
        """The note on the value that the failure is about, if its store can be found."""
        if self._finding.reason in (C.REASON_WRONG_BYTE, C.REASON_DAMAGED):
            return self._of_wrong_byte()
        if self._finding.reason == C.REASON_WRONG_REF:
            return self._of_wrong_ref()
        return self._of_fault() if deaths.is_fault(self._finding) else []

    def stale_suspects(self) -> list[str]:
        """Notes on a few stores of what looked like addresses of their process's own memory."""
        events = self._recording.events
        if not self._recording.has_flag(C.FLAG_OWN_ADDRESS):
            return []
        stores = self._image.last_stores(self._image.process_start)
        own = [n for n in stores if events[n].flags & C.FLAG_OWN_ADDRESS and events[n].site]
        return [self._stale_sentence(store) for store in own[:_MOST_NAMED]]
