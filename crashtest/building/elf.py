"""Reads a library or a program: its code, its symbols, and the places where its code is entered.

Every address here is as the file gives it, before the loader moves it.
"""

import bisect
import functools
import struct
from collections.abc import Iterator
from typing import NamedTuple

MAGIC = b"\x7fELF"
_LOAD, _DYNAMIC, _FRAME_INDEX, _READ_ONLY_LATER = 1, 2, 0x6474E550, 0x6474E552  # kinds of segment
_EXECUTABLE, _WRITABLE = 1, 2
_SYMBOL_TABLES, _RELOCATIONS, _FUNCTION_LISTS = (2, 11), 4, (14, 15, 16)  # kinds of section
_CODE_SECTION = 4
_OBJECT, _FUNCTIONS = 1, (2, 10)  # kinds of symbol
_FIRST_AND_LAST_FUNCTION, _TEXT_RELOCATIONS = (12, 13), 22  # tags of the dynamic section
_OMITTED, _RELATIVE = 0xFF, 0x10  # encodings of a pointer in the tables for unwinding
_POINTER_FORMATS = {0: "<Q", 2: "<H", 3: "<I", 4: "<Q", 10: "<h", 11: "<i", 12: "<q"}


class _Segment(NamedTuple):
    kind: int
    flags: int
    offset: int
    address: int
    physical_address: int
    file_size: int
    size: int
    alignment: int


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int


class Symbol(NamedTuple):
    address: int
    size: int
    name: bytes
    is_function: bool


class _Cursor:
    """Reads the numbers of the tables for unwinding, one after another."""

    def __init__(self, elf: "Elf", address: int) -> None:
        self._data = elf.data
        self._shift = elf.offset_of(address) - address
        self.address = address

    def fixed(self, form: str) -> int:
        (value,) = struct.unpack_from(form, self._data, self.address + self._shift)
        self.address += struct.calcsize(form)
        return int(value)

    def varying(self) -> int:
        value = shift = 0
        while (byte := self.fixed("B")) > 0x7F:
            value |= (byte & 0x7F) << shift
            shift += 7
        return value | byte << shift

    def pointer(self, encoding: int) -> int:
        start, form = self.address, _POINTER_FORMATS.get(encoding & 0x0F)
        value = self.fixed(form) if form else self.varying()
        return start + value if value and encoding & 0x70 == _RELATIVE else value


class Elf:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.entry, segments, sections = struct.unpack_from("<3Q", data, 24)
        segment_count, section_bytes, section_count = struct.unpack_from("<3H", data, 56)
        self._segments = [
            _Segment(*fields)
            for fields in struct.iter_unpack(
                "<2I6Q", data[segments : segments + 56 * segment_count]
            )
        ]
        self._sections = [
            _Section(*struct.unpack_from("<2I4QI", data, sections + number * section_bytes))
            for number in range(section_count)
        ]
        self._loaded = [each for each in self._segments if each.kind == _LOAD]
        executable = [each for each in self._loaded if each.flags & _EXECUTABLE]
        self._fixed_code = [each for each in executable if not each.flags & _WRITABLE]
        self.has_writable_code = self._fixed_code != executable
        self._encodings: dict[int, tuple[int, int]] = {}

    def offset_of(self, address: int) -> int:
        segment = max(each for each in self._loaded if each.address <= address < self._end_of(each))
        return segment.offset + address - segment.address

    @staticmethod
    def _end_of(segment: _Segment) -> int:
        return segment.address + segment.size

    def _contents(self, section: _Section) -> bytes:
        return self.data[section.offset : section.offset + section.size]

    def text(self) -> tuple[int, bytes]:
        """Where the executable segments start, and all that they hold, unless they are writable."""
        segments = self._fixed_code
        start = segments[0].address if segments else 0
        text = bytearray()
        for each in segments:
            text += bytes(each.address - start - len(text))
            text += self.data[each.offset : each.offset + each.file_size].ljust(each.size, b"\0")
        return start, bytes(text)

    def code_ranges(self) -> list[range]:
        segments = [range(each.address, self._end_of(each)) for each in self._fixed_code]
        sections = [
            range(each.address, each.address + each.size)
            for each in self._sections
            if each.flags & _CODE_SECTION and any(each.address in part for part in segments)
        ]
        return sections if self._sections else segments

    def sections_named(self, start: bytes) -> list[range]:
        (table,) = struct.unpack_from("<H", self.data, 62)
        names = self._contents(self._sections[table]) if self._sections else b""
        found = (each for each in self._sections if names.startswith(start, each.name))
        return [range(each.address, each.address + each.size) for each in found]

    @functools.cached_property
    def _stub_ranges(self) -> list[range]:
        return self.sections_named(b".plt")

    def is_among_stubs(self, address: int) -> bool:
        return any(address in each for each in self._stub_ranges)

    @functools.cached_property
    def _constant_ranges(self) -> list[range]:
        return self.sections_named(b".got.plt") + [
            range(each.address, self._end_of(each))
            for each in self._segments
            if each.kind == _READ_ONLY_LATER or (each.kind == _LOAD and not each.flags & _WRITABLE)
        ]

    def is_constant(self, address: int) -> bool:
        return any(address in each for each in self._constant_ranges)

    @functools.cached_property
    def _dynamic(self) -> dict[int, int]:
        tables = (each for each in self._segments if each.kind == _DYNAMIC)
        data = b"".join(self.data[each.offset : each.offset + each.file_size] for each in tables)
        return dict(struct.iter_unpack("<2Q", data))

    @property
    def has_text_relocations(self) -> bool:
        """Whether the loader changes the code itself."""
        return _TEXT_RELOCATIONS in self._dynamic

    @functools.cached_property
    def symbols(self) -> list[Symbol]:
        """The functions and variables that it defines, in order."""
        found = set()
        for table in (each for each in self._sections if each.kind in _SYMBOL_TABLES):
            names = self._contents(self._sections[table.link])
            entries = struct.iter_unpack("<IBxH2Q", self._contents(table))
            for name, about, section, address, size in entries:
                if section and about % 16 in (_OBJECT, *_FUNCTIONS):
                    spelt = names[name : names.index(b"\0", name)]
                    found.add(Symbol(address, size, spelt, about % 16 != _OBJECT))
        return sorted(found)

    def symbol_at(self, address: int) -> Symbol | None:
        place = bisect.bisect_left(self.symbols, (address + 1,))
        symbol = self.symbols[place - 1] if place else None
        return symbol if symbol and address < symbol.address + symbol.size else None

    def called_from_outside(self) -> Iterator[int]:
        """The code that the loader calls, and each function that has a name."""
        yield from (self._dynamic.get(tag, 0) for tag in _FIRST_AND_LAST_FUNCTION)
        yield from (each.address for each in self.symbols if each.is_function)
        for section in self._sections:
            if section.kind in _FUNCTION_LISTS:
                yield from memoryview(self._contents(section)).cast("Q")

    def pointed_at(self) -> Iterator[int]:
        """The addresses that the loader puts into pointers."""
        for section in self._sections:
            if section.kind == _RELOCATIONS:
                yield from memoryview(self._contents(section)).cast("Q")[2::3]

    def imports(self) -> dict[int, tuple[bytes, int]]:
        """For each pointer that the loader fills in by name: that name, and its address if the
        library defines it too."""
        found = {}
        for section in (each for each in self._sections if each.kind == _RELOCATIONS):
            table = self._sections[section.link]
            names = self._contents(self._sections[table.link])
            for pointer, number in struct.iter_unpack("<Q4xI8x", self._contents(section)):
                if number:
                    name, address = struct.unpack_from(
                        "<I4xQ", self.data, table.offset + 24 * number
                    )
                    found[pointer] = names[name : names.index(b"\0", name)], address
        return found

    def _encodings_of(self, common_part: int) -> tuple[int, int]:
        """How the entries that share this part spell their addresses, and their handlers' table."""
        if common_part not in self._encodings:
            start = self.offset_of(common_part + 9)
            letters = self.data[start : self.data.index(b"\0", start)]
            cursor = _Cursor(self, common_part + 10 + len(letters))
            for _ in range(4):  # two alignments, the return address's register, and a length
                cursor.varying()
            found = {"R": 0, "L": _OMITTED}
            for letter in filter("RLP".__contains__, letters.decode()):
                found[letter] = cursor.fixed("B")
                if letter == "P":
                    cursor.pointer(found[letter])
            self._encodings[common_part] = found["R"], found["L"]
        return self._encodings[common_part]

    def _landing_pads(self, function: int, table: int) -> Iterator[int]:
        cursor = _Cursor(self, table)
        encoding = cursor.fixed("B")
        base = function if encoding == _OMITTED else cursor.pointer(encoding)
        if cursor.fixed("B") != _OMITTED:
            cursor.varying()
        encoding, length = cursor.fixed("B"), cursor.varying()
        end = cursor.address + length
        while cursor.address < end:
            _, _, pad = (cursor.pointer(encoding) for _ in range(3))
            cursor.varying()
            if pad:
                yield base + pad

    def _unwinding_index(self) -> Iterator[tuple[int, int]]:
        """The start of each function that the unwinder knows, and the address of its entry."""
        for index in (each.address for each in self._segments if each.kind == _FRAME_INDEX):
            start = self.offset_of(index) + 12
            has_table = self.data[start - 10] != _OMITTED
            count = struct.unpack_from("<I", self.data, start - 4)[0] if has_table else 0
            for function, entry in struct.iter_unpack("<2i", self.data[start : start + 8 * count]):
                yield index + function, index + entry

    def unwound_starts(self) -> Iterator[int]:
        return (function for function, _ in self._unwinding_index())

    def unwound_functions(self) -> Iterator[tuple[range, list[int]]]:
        """Each function that the unwinder knows, with the places where it catches exceptions."""
        for _, entry in self._unwinding_index():
            cursor = _Cursor(self, entry + 4)
            of_code, of_table = self._encodings_of(entry + 4 - cursor.fixed("<I"))
            first, size = cursor.pointer(of_code), cursor.pointer(of_code & 0x0F)
            table = of_table != _OMITTED and cursor.varying() and cursor.pointer(of_table)
            yield (
                range(first, first + size),
                list(self._landing_pads(first, table) if table else ()),
            )
