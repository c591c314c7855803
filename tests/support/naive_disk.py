"""The rules of the fault `disk`, written to be plainly right and not to be fast.

It makes the calls of subjects/verdicts/file_calls.c, keeps every change, and tries every set of
those that are not durable. An image is a sorted tuple of paths. Each comes with None if it is a
directory, and otherwise with its contents and the first of the file's paths.
"""

import itertools
import posixpath
from dataclasses import dataclass

SECTOR_BYTES, PAGE_BYTES = 512, 4096
TOP = 0


@dataclass(eq=False)
class Change:
    kind: str  # names, resize, grow or data
    node: int = TOP
    number: int = 0  # a size, or the offset of the data
    data: bytes = b""
    removes: tuple = ()  # each is ((directory, name), node)
    adds: tuple = ()
    is_durable: bool = False


class Disk:
    def __init__(self, image=()):
        self.changes, self.directories, self.nodes = [], {TOP}, itertools.count(1)
        for path, file in image:
            if file and file[1] != path:
                continue
            self.call("create" if file else "mkdir", path)
            if file and file[0]:
                self.write(self.find(path), 0, file[0])
        for path, file in image:
            if file:
                self.call("link", file[1], path)
        self.call("sync")

    def tree(self, lost=()):
        tree = {}
        for change in self.changes:
            moves_into_itself = any(self.is_in(tree, place[0], n) for place, n in change.adds)
            if change in lost or moves_into_itself:
                continue
            tree = {place: n for place, n in tree.items() if (place, n) not in change.removes}
            for place, node in change.adds:
                if node in self.directories:
                    tree = {other: n for other, n in tree.items() if n != node}
                tree[place] = node
        return tree

    def is_in(self, tree, node, directory):
        parents = (place[0] for place, child in tree.items() if child == node)
        return node == directory or any(self.is_in(tree, up, directory) for up in parents)

    def paths(self, tree, directory=TOP, start=""):
        for (parent, name), node in tree.items():
            if parent == directory:
                yield start + name, node
                yield from self.paths(tree, node, f"{start}{name}/")

    def find(self, path):
        return TOP if path in ("", ".") else dict(self.paths(self.tree())).get(path)

    def contents(self, node, lost=()):
        data, size = bytearray(4 * PAGE_BYTES), 0
        for change in self.changes:
            if change.node != node or change in lost:
                continue
            if change.kind == "data":
                data[change.number : change.number + len(change.data)] = change.data
            elif change.kind == "grow":
                size = max(size, change.number)
            else:
                size = change.number
                data[size:] = bytes(len(data) - size)
        return bytes(data[:size])

    def write(self, node, offset, data):
        end = offset + len(data)
        for start in [offset, *range(offset + SECTOR_BYTES - offset % SECTOR_BYTES, end, 512)]:
            page_end = min(end, start - start % PAGE_BYTES + PAGE_BYTES)
            if page_end > len(self.contents(node)):
                self.changes.append(Change("grow", node, page_end))
            part = data[start - offset :][: SECTOR_BYTES - start % SECTOR_BYTES]
            self.changes.append(Change("data", node, start, part))

    def sync(self, node, pages=None):
        for change in self.changes:
            if change.kind == "names":
                change.is_durable |= any(at[0] == node for at, _ in change.removes + change.adds)
            elif change.node == node:
                in_range = pages is None or change.number // PAGE_BYTES in pages
                change.is_durable |= change.kind != "data" or in_range

    def use_file(self, verb, node, offset, size=1, byte=0):
        length = len(self.contents(node))
        if verb == "truncate" and offset != length:
            self.changes.append(Change("resize", node, offset))
        if verb.startswith("write") or (verb == "store" and offset < length):
            self.write(node, offset, bytes([byte]) * size)
        if verb in ("msync", "write-sync"):
            self.sync(node, range(offset // PAGE_BYTES, (offset + size - 1) // PAGE_BYTES + 1))

    def place(self, path):
        directory = self.find(posixpath.dirname(path))
        return (directory, posixpath.basename(path)) if directory in self.directories else None

    def is_empty(self, node):
        return all(directory != node for directory, _ in self.tree())

    def may_rename(self, node, place):
        old = self.tree().get(place)
        if old is None:
            return not self.is_in(self.tree(), place[0], node)
        same_kind = (old in self.directories) == (node in self.directories)
        is_inside = self.is_in(self.tree(), place[0], node)
        return old != node and same_kind and self.is_empty(old) and not is_inside

    def change_names(self, verb, path, other=""):
        node, place, new = self.find(path), self.place(path), self.place(other)
        is_directory = node in self.directories
        removes = adds = ()
        if verb in ("create", "mkdir") and place and node is None:
            adds = ((place, next(self.nodes)),)
            self.directories |= {adds[0][1]} if verb == "mkdir" else set()
        elif node is None:
            return
        elif verb == ("rmdir" if is_directory else "unlink") and self.is_empty(node):
            removes = ((place, node),)
        elif verb == "link" and new and not is_directory and self.find(other) is None:
            adds = ((new, node),)
        elif verb == "rename" and new and self.may_rename(node, new):
            removes, adds = ((place, node),), ((new, node),)
        if removes or adds:
            self.changes.append(Change("names", removes=removes, adds=adds))

    def call(self, verb, path="", *rest):
        node = self.find(path)
        if verb in ("sync", "syncfs"):
            for change in self.changes:
                change.is_durable = True
        elif verb in ("create", "mkdir", "unlink", "rmdir", "link", "rename"):
            self.change_names(verb, path, *rest)
        elif verb in ("fsync", "fdatasync"):
            self.sync(node)
        elif node is not None and node not in self.directories:
            self.use_file(verb, node, *map(int, rest))

    def image(self, lost):
        paths = sorted(self.paths(self.tree(lost)))
        first = {node: path for path, node in reversed(paths)}
        return tuple(
            (path, None if node in self.directories else (self.contents(node, lost), first[node]))
            for path, node in paths
        )

    def images(self):
        """A sector loses its writes from some one on. Every other change is lost on its own."""
        lists = {}
        for change in self.changes:
            sector = change.node, change.number // SECTOR_BYTES
            if not change.is_durable:
                lists.setdefault(sector if change.kind == "data" else change, []).append(change)
        choices = ([each[kept:] for kept in range(len(each) + 1)] for each in lists.values())
        return {self.image({*itertools.chain(*lost)}) for lost in itertools.product(*choices)}


def images(script, start=()):
    """What a crash after these calls can leave, if all of the image `start` was durable."""
    disk = Disk(start)
    for line in script:
        disk.call(*line.split())
    return disk.images()
