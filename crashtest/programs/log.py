"""Reads the tracer's log. native/tracer/log.h describes its records."""

import itertools
import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from crashtest.programs.files import PAGE_BYTES, Image
from crashtest.programs.operations import (
    STORE,
    STORES,
    Change,
    Chmod,
    Create,
    Name,
    Operation,
    Output,
    Recording,
    Resize,
    Site,
    Sync,
    Write,
)

_HEADER = struct.Struct("HHIQQQ16s")
_FOUND, _NEW, _NAME, _WRITE, _RESIZE, _MODE, _SYNC, _OUTPUT = range(8)
_READ, _MODULE, _SITE, _DENIED, _STEADY = range(8, 13)
_WORD_BYTES, _WIDEST_REGISTER = 8, 64
_OUTPUT_NODE = (1 << 32) - 1
_NAMELESS = b"(a file with no name)"

Reads = frozenset[tuple[bytes, int, int]]  # a path, and a range of its bytes


class _Record(NamedTuple):
    kind: int
    is_joined: int
    node: int
    first: int
    second: int
    call: str
    data: bytes


def _records(log: bytes) -> Iterator[_Record]:
    position = 0
    while position < len(log):
        kind, is_joined, node, first, second, size, call = _HEADER.unpack_from(log, position)
        position += _HEADER.size + size
        data = log[position - size : position]
        yield _Record(kind, is_joined, node, first, second, call.rstrip(b"\0").decode(), data)


def read_reads(log: bytes) -> Reads:
    """The ranges that a checker read in {dir}, with neighbours joined."""
    paths: dict[int, bytes] = {}
    ranges = set()
    for record in _records(log):
        if record.kind == _FOUND:
            paths[record.node] = record.data
        elif record.kind == _READ and record.node != _OUTPUT_NODE:
            ranges.add((paths[record.node], record.first, record.second))
    joined: list[tuple[bytes, int, int]] = []
    for path, start, end in sorted(ranges):
        if joined and joined[-1][0] == path and start <= joined[-1][2]:
            joined[-1] = (path, joined[-1][1], max(end, joined[-1][2]))
        else:
            joined.append((path, start, end))
    return frozenset(joined)


def has_read_of_output(log: bytes) -> bool:
    return any((record.kind, record.node) == (_READ, _OUTPUT_NODE) for record in _records(log))


def _change(record: _Record) -> Change:
    kind, _, node, first, second, _, data = record
    if kind == _WRITE:
        return Write(node, first, data)
    if kind == _NAME:
        return Name(node, data, first, second)
    if kind == _NEW:
        return Create(node, first, data)
    if kind == _SYNC:
        return Sync(node, first, second)
    if kind == _OUTPUT:
        return Output(node, data)
    return Resize(node, first) if kind == _RESIZE else Chmod(node, first)


def _stride(record: _Record) -> int:
    """How many bytes of a record's write are made at a time, or 0 if all of them are.

    The kernel copies a page at a time. A store that is wider than any register comes from a string
    instruction, such as `rep movs`, which can be interrupted midway.
    """
    if record.kind != _WRITE or record.call == STORES:
        return 0
    if record.call == STORE:
        return _WORD_BYTES * (len(record.data) > _WIDEST_REGISTER)
    return PAGE_BYTES


class _Reader:
    def __init__(self, start: Image) -> None:
        self.recording = Recording(start)
        self._numbers: dict[int, int] = {}  # the tracer's, by those in `start`
        self._places: dict[int, tuple[int, bytes]] = {}  # each node's directory and latest name
        self._site: Site | None = None
        self._is_steady = True

    def _note_found(self, node: int, path: bytes) -> None:
        nodes = self.recording.start.nodes
        self._numbers[nodes[path].number] = node
        directory, name = os.path.split(path)
        self._places[node] = (self._numbers[nodes[directory].number] if path else 0, name)

    def _path(self, node: int, name: bytes = b"") -> bytes:
        names = [name] * bool(name)
        while node and len(names) < PAGE_BYTES:
            node, name = self._places.get(node, (0, _NAMELESS))
            names += [name] * bool(name)
        return b"/".join(reversed(names))

    def _pieces(self, write: Write, stride: int) -> list[Write]:
        """A crash can end a write at any multiple of `stride`."""
        end = write.offset + len(write.data)
        edges = range(write.offset // stride * stride + stride, end, stride)
        cuts = sorted({edges[0], edges[len(edges) // 2], edges[-1]}) if edges else []
        self.recording.has_uncut_writes |= len(cuts) < len(edges)
        return [
            Write(write.node, start, write.data[start - write.offset : stop - write.offset])
            for start, stop in itertools.pairwise((write.offset, *cuts, end))
        ]

    def _add(self, record: _Record) -> None:
        operations = self.recording.operations
        change = _change(record)
        path = self._path(change.node, change.name if isinstance(change, Name) else b"")
        if isinstance(change, Name) and change.new:
            self._places[change.new] = (change.node, change.name)
        stride = _stride(record)
        if record.is_joined and not stride:
            operations[-1].changes.append(change)
            operations[-1].paths.append(path)
            return
        step = (operations[-1].step if operations else 0) + (not record.is_joined)
        call = "print" if isinstance(change, Output) else record.call
        site = self._site if call == STORE else None
        pieces = self._pieces(change, stride) if isinstance(change, Write) and stride else [change]
        operations += (
            Operation(step, call, [one], [path], site, self._is_steady) for one in pieces
        )

    def read(self, record: _Record) -> None:
        recording = self.recording
        if record.kind == _FOUND:
            self._note_found(record.node, record.data)
        elif record.kind <= _OUTPUT:
            self._add(record)
        elif record.kind == _MODULE:
            recording.modules.add(os.fsdecode(record.data))
        elif record.kind == _SITE:
            self._site = Site(os.fsdecode(record.data), record.first, record.second)
        elif record.kind == _DENIED:
            recording.denied.add(record.call)
        elif record.kind == _STEADY:
            self._is_steady = recording.operations[-1].is_steady = bool(record.first)

    def finish(self) -> Recording:
        start = self.recording.start
        nodes = {
            path: replace(node, number=self._numbers[node.number])
            for path, node in start.nodes.items()
        }
        return replace(self.recording, start=replace(start, nodes=nodes))


def read_recording(log: bytes, start: Image) -> Recording:
    """`start` is what the directory held when the command began."""
    reader = _Reader(start)
    for record in _records(log):
        reader.read(record)
    return reader.finish()
