"""The crash model for a recording: what may be lost at each point, and the image that is then left.

docs/crash-model.md has the rules. This runs no command, and touches no file.
"""

import itertools
import os
import stat
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from crashtest.base.faults import TRAITS
from crashtest.programs.files import Content, Image, Node
from crashtest.programs.operations import (
    EVERYTHING,
    Chmod,
    Create,
    Name,
    Output,
    Recording,
    Resize,
    Sync,
    Write,
)

DATA, SIZE, NAMES = "data", "size", "names"


class Piece(NamedTuple):
    """What one operation did that is not durable yet.

    DATA is a range of a file's units, and losing it loses the later writes to them too. SIZE is a
    file's new size, and NAMES is all that the operation did to directories.
    """

    operation: int
    kind: str
    node: int = 0
    first_unit: int = 0
    end_unit: int = 0


Loss = frozenset[Piece]
Tree = dict[int, dict[bytes, int]]  # the entries of each directory


class _Growth(NamedTuple):
    """A write has made its file at least this long."""

    size: int


_Pending = list[tuple[int, Write | Resize | _Growth]]  # each with its operation's index


def _part(write: Write, start: int, end: int) -> Write:
    start = max(start, write.offset)
    return Write(write.node, start, write.data[start - write.offset : max(0, end - write.offset)])


def _resize(content: Content, change: Resize | _Growth) -> None:
    content.resize(change.size if isinstance(change, Resize) else max(change.size, content.size))


def _rename(tree: Tree, places: dict[int, tuple[int, bytes]], names: list[Name]) -> None:
    """Make one operation's changes, although earlier ones may have been lost.

    A name is removed only if it stands for the node that it did then. A directory has one name, so
    it leaves the one that it has, and it cannot move into itself. `places` knows every directory.
    """
    for name in names:
        above = name.node
        while name.new in places and above:
            if above == name.new:
                return
            above = places[above][0]
    for name in names:
        if tree[name.node].get(name.name) == name.old:
            del tree[name.node][name.name]
    for name in filter(lambda name: name.new, names):
        if name.new in places:
            directory, former = places[name.new]
            if tree[directory].get(former) == name.new:
                del tree[directory][former]
            places[name.new] = (name.node, name.name)
        tree[name.node][name.name] = name.new


class State:
    """The files after the first `point` operations of a recording."""

    def __init__(self, recording: Recording, fault: str) -> None:
        self.point = 0
        self._recording = recording
        self._unit = TRAITS[fault].unit_bytes
        self._is_disk = TRAITS[fault].loses_changes
        start = recording.start.nodes.values()
        self._modes = {node.number: node.mode for node in start}
        self._targets = {node.number: node.target for node in start}
        self._contents = {node.number: node.content for node in start}
        self._own: set[int] = set()  # the nodes whose contents no image shares
        self._durable: dict[int, Content] = {}  # of the files that have something pending
        self._pending: dict[int, _Pending] = {}
        self._tree, self._places = self._first_tree()
        self._renamings: list[tuple[int, list[Name]]] = []
        self._pending_names: dict[int, None] = {}  # by the operation's index, in order
        self._pending_in: dict[int, list[int]] = defaultdict(list)  # the same, by directory
        self._output = bytearray(recording.start.output)

    def _first_tree(self) -> tuple[Tree, dict[int, tuple[int, bytes]]]:
        nodes = self._recording.start.nodes
        tree: Tree = defaultdict(dict)
        places = {node: (0, b"") for node, mode in self._modes.items() if stat.S_ISDIR(mode)}
        for path, node in itertools.islice(nodes.items(), 1, None):
            directory, name = os.path.split(path)
            tree[nodes[directory].number][name] = node.number
            if node.number in places:
                places[node.number] = (nodes[directory].number, name)
        return tree, places

    def _changeable(self, node: int) -> Content:
        if self._unit and node not in self._pending:
            self._durable[node] = self._contents[node].copy()
            self._pending[node] = []
        if node not in self._own:
            self._contents[node] = self._contents[node].copy()
            self._own.add(node)
        return self._contents[node]

    def _set_size(self, node: int, change: Resize | _Growth) -> None:
        _resize(self._changeable(node), change)
        if self._is_disk or (self._unit and isinstance(change, Resize)):
            self._pending[node].append((self.point, change))
            if not self._is_disk:
                self._sync_range(node, 0, 0)
        elif self._unit:
            _resize(self._durable[node], change)

    def _write(self, write: Write) -> None:
        content, end = self._changeable(write.node), write.offset + len(write.data)
        if end > content.size:
            self._set_size(write.node, _Growth(end))
        content.write(write.offset, write.data)
        if self._unit:
            self._pending[write.node].append((self.point, write))

    def _sync_range(self, node: int, start: int, end: int) -> None:
        """Make the file's size durable, and the units that a range touches."""
        start, end = start - start % self._unit, end + -end % self._unit
        durable = self._durable[node]
        left: list[tuple[int, Write]] = []
        for index, change in self._pending[node]:
            if isinstance(change, Write):
                durable.write(*_part(change, start, end)[1:])
                parts = (
                    _part(change, 0, start),
                    _part(change, end, change.offset + len(change.data)),
                )
                whole = start == end
                left += [(index, change)] if whole else [(index, p) for p in parts if p.data]
            else:
                _resize(durable, change)
                if isinstance(change, Resize):
                    left = [(at, _part(write, 0, change.size)) for at, write in left]
        self._pending[node] = [(index, write) for index, write in left if write.data]
        if not self._pending[node]:
            del self._pending[node], self._durable[node]

    def _sync(self, sync: Sync) -> None:
        if sync.node == EVERYTHING:
            for everything in (self._pending, self._durable, self._pending_names, self._pending_in):
                everything.clear()
        elif sync.node not in self._pending:
            for index in self._pending_in.pop(sync.node, ()):
                self._pending_names.pop(index, None)
        elif not sync.start and sync.end >= self._contents[sync.node].size:
            del self._pending[sync.node], self._durable[sync.node]
        else:
            self._sync_range(*sync)

    def _change_names(self, names: list[Name]) -> None:
        _rename(self._tree, self._places, names)
        if self._is_disk:
            self._renamings.append((self.point, names))
            self._pending_names[self.point] = None
            for name in names:
                self._pending_in[name.node].append(self.point)

    def advance(self, point: int) -> "State":
        for operation in self._recording.operations[self.point : point]:
            names = []
            for change in operation.changes:
                if isinstance(change, Write):
                    self._write(change)
                elif isinstance(change, Sync):
                    self._sync(change)
                elif isinstance(change, Name):
                    names.append(change)
                elif isinstance(change, Resize):
                    self._set_size(change.node, change)
                elif isinstance(change, Output):
                    self._output += change.data
                elif isinstance(change, Chmod):
                    self._modes[change.node] = change.mode
                elif isinstance(change, Create):
                    self._modes[change.node], self._targets[change.node] = change[1:]
                    self._contents[change.node] = Content()
                    if stat.S_ISDIR(change.mode):
                        self._places[change.node] = (0, b"")
            if names:
                self._change_names(names)
            self.point += 1
        return self

    def outline(self, node: int) -> tuple[int, int, int]:
        """Roughly how much is pending: in this file, in all files, and in directories."""
        counts = (len(self._pending.get(node, ())), len(self._pending), len(self._pending_names))
        return min(counts[0], 3), min(counts[1], 3), min(counts[2], 2)

    def _units(self, write: Write) -> range:
        return range(write.offset // self._unit, -(-(write.offset + len(write.data)) // self._unit))

    def pieces(self) -> list[Piece]:
        """All that a crash here may lose, oldest first."""
        pieces = [Piece(index, NAMES) for index in self._pending_names]
        for node, pending in self._pending.items():
            for index, change in pending:
                if isinstance(change, Write):
                    units = self._units(change)
                    pieces.append(Piece(index, DATA, node, units.start, units.stop))
                else:
                    pieces.append(Piece(index, SIZE, node))
        return sorted(set(pieces))

    def _kept_parts(self, write: Write, cut: set[int]) -> Iterable[Write]:
        units = self._units(write)
        if cut.isdisjoint(units):
            return [write]
        runs = (
            list(run) for is_cut, run in itertools.groupby(units, cut.__contains__) if not is_cut
        )
        return [_part(write, run[0] * self._unit, (run[-1] + 1) * self._unit) for run in runs]

    def _content_after(self, node: int, lost: list[Piece]) -> Content:
        """A write beyond a size that was lost shows if a later size is kept."""
        content = self._durable[node].copy()
        size = content.size
        lost_sizes = {piece.operation for piece in lost if piece.kind == SIZE}
        cuts = defaultdict(list)
        for piece in lost:
            cuts[piece.operation].append(range(piece.first_unit, piece.end_unit))
        cut: set[int] = set()
        for index, change in self._pending[node]:
            cut.update(*cuts.pop(index, ()))
            if isinstance(change, Write):
                content.size = max(content.size, change.offset + len(change.data))
                for part in self._kept_parts(change, cut):
                    content.write(part.offset, part.data)
            elif index not in lost_sizes:
                _resize(content, change)
                size = change.size if isinstance(change, Resize) else max(size, change.size)
        content.resize(size)
        return content

    def _tree_after(self, lost: set[int]) -> Tree:
        tree, places = self._first_tree()
        for index, names in self._renamings:
            if index not in lost:
                _rename(tree, places, names)
        return tree

    def _walk(self, tree: Tree) -> Iterator[tuple[bytes, int]]:
        waiting = [(b"", self._recording.start.nodes[b""].number)]
        while waiting:
            path, node = waiting.pop()
            yield path, node
            if node in self._places:
                start = path + b"/" if path else b""
                waiting += ((start + name, child) for name, child in tree[node].items())

    def image(self, loss: Loss = frozenset()) -> Image:
        lost: dict[int, list[Piece]] = defaultdict(list)
        for piece in loss:
            lost[piece.node].append(piece)
        lost_names = {piece.operation for piece in lost.pop(0, ())}
        changed = {node: self._content_after(node, pieces) for node, pieces in lost.items()}
        self._own.clear()
        nodes = {
            path: Node(n, self._modes[n], changed.get(n) or self._contents[n], self._targets[n])
            for path, n in self._walk(self._tree_after(lost_names) if lost_names else self._tree)
        }
        return Image(nodes, bytes(self._output))
