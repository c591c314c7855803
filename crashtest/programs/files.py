"""The files of a directory, held in memory. They can be read from a disk, and written back."""

import errno
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from crashtest.base.errors import CannotTestError

PAGE_BYTES = 4096
MOST_MEBIBYTES = 1024
MOST_FILES = 40_000
_BLANK_PAGE = bytes(PAGE_BYTES)
_PAGES_AT_ONCE = 256
_SEEK_DATA = 3  # Linux's number, which a Python that was built for an old glibc does not know


@dataclass
class Content:
    """A regular file's bytes. Pages of zeros are left out, so a sparse file stays small."""

    size: int = 0
    pages: dict[int, bytes] = field(default_factory=dict)

    def copy(self) -> "Content":
        return Content(self.size, self.pages.copy())

    def write(self, offset: int, data: bytes) -> None:
        """Whatever falls beyond the size is dropped."""
        end = min(offset + len(data), self.size)
        position = offset
        while position < end:
            number, inside = divmod(position, PAGE_BYTES)
            count = min(PAGE_BYTES - inside, end - position)
            page = data[position - offset : position - offset + count]
            if count < PAGE_BYTES:
                old = self.pages.get(number, _BLANK_PAGE)
                page = b"".join((old[:inside], page, old[inside + count :]))
            if page == _BLANK_PAGE:
                self.pages.pop(number, None)
            else:
                self.pages[number] = page
            position += count

    def resize(self, size: int) -> None:
        if size < self.size:
            self.write(size, _BLANK_PAGE[: -size % PAGE_BYTES])
            self.pages = {n: page for n, page in self.pages.items() if n * PAGE_BYTES < size}
        self.size = size

    def key(self, start: int = 0, end: int | None = None) -> int:
        """A hash of a range of the bytes."""
        end = self.size if end is None else min(end, self.size)
        if not start and end == self.size:
            return hash(frozenset(self.pages.items()))
        return hash(
            tuple(
                self.pages.get(n, _BLANK_PAGE)[
                    max(0, start - n * PAGE_BYTES) : end - n * PAGE_BYTES
                ]
                for n in range(start // PAGE_BYTES, -(-end // PAGE_BYTES))
            )
        )

    def runs(self) -> Iterator[tuple[int, bytes]]:
        """The pages that are not blank, with neighbours joined, and their offsets."""
        numbers = sorted(self.pages)
        first = 0
        for index, number in enumerate(numbers, 1):
            goes_on = index < len(numbers) and numbers[index] == number + 1
            if not goes_on or index - first == _PAGES_AT_ONCE:
                offset = numbers[first] * PAGE_BYTES
                data = b"".join(map(self.pages.__getitem__, numbers[first:index]))
                yield offset, data[: self.size - offset]
                first = index


@dataclass(frozen=True)
class Node:
    """A file, a directory, a symbolic link or a named pipe. Hard links have the same `number`."""

    number: int
    mode: int
    content: Content = field(default_factory=Content)
    target: bytes = b""


@dataclass(frozen=True)
class Image:
    """`nodes` are by path, each after its directory. The path of the top one is empty.

    `output` is what the program had printed.
    """

    nodes: dict[bytes, Node]
    output: bytes = b""

    def shape(self) -> int:
        """A hash of all but the bytes in the files."""
        paths = sorted(self.nodes)
        first_names = {self.nodes[path].number: path for path in reversed(paths)}
        nodes = map(self.nodes.__getitem__, paths)
        facts = ((first_names[n.number], n.mode, n.content.size, n.target) for n in nodes)
        return hash((*paths, *facts, self.output))

    def contents_key(self) -> int:
        return hash(frozenset((path, node.content.key()) for path, node in self.nodes.items()))

    def mentions(self, text: bytes) -> bool:
        return text in self.output or any(
            text in node.target or any(text in data for _, data in node.content.runs())
            for node in self.nodes.values()
        )


def _read_content(path: bytes, size: int) -> Content:
    content = Content(size)
    descriptor, offset = os.open(path, os.O_RDONLY), 0
    try:
        while offset < size and len(content.pages) * PAGE_BYTES >> 20 <= MOST_MEBIBYTES:
            offset = os.lseek(descriptor, offset, _SEEK_DATA) // PAGE_BYTES * PAGE_BYTES
            content.write(offset, os.pread(descriptor, _PAGES_AT_ONCE * PAGE_BYTES, offset))
            offset += _PAGES_AT_ONCE * PAGE_BYTES
    except OSError as error:
        if error.errno != errno.ENXIO:  # which means that only a hole is left
            raise
    finally:
        os.close(descriptor)
    return content


def read_image(directory: Path) -> Image:
    """It may leave the files more readable than they were. Sockets are left out."""
    nodes: dict[bytes, Node] = {}
    by_inode: dict[int, Node] = {}
    waiting, pages = [b""], 0
    top = os.fsencode(directory)
    while waiting:
        path = waiting.pop()
        whole = os.path.join(top, path)
        status = os.lstat(whole)
        mode = status.st_mode
        if status.st_ino not in by_inode:
            needed = stat.S_IRUSR | stat.S_IXUSR * stat.S_ISDIR(mode)
            if mode & needed != needed:
                os.chmod(whole, mode | needed)
            content = _read_content(whole, status.st_size) if stat.S_ISREG(mode) else Content()
            target = os.readlink(whole) if stat.S_ISLNK(mode) else b""
            by_inode[status.st_ino] = Node(len(by_inode), mode, content, target)
            pages += len(content.pages)
        if not stat.S_ISSOCK(mode):
            nodes[path] = by_inode[status.st_ino]
        if stat.S_ISDIR(mode):
            waiting += (os.path.join(path, name) for name in os.listdir(whole))
        if pages * PAGE_BYTES >> 20 > MOST_MEBIBYTES or len(nodes) + len(waiting) > MOST_FILES:
            raise CannotTestError(
                f"{{dir}} holds more than the limit of {MOST_MEBIBYTES:,} MiB of data, or of "
                f"{MOST_FILES:,} files"
            )
    return Image(nodes)


def write_file(path: bytes, content: Content, mode: int) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW, 0o600)
    try:
        end = 0
        for offset, data in content.runs():
            end = offset + len(data)
            while offset < end:
                offset += os.pwrite(descriptor, data[offset - end :], offset)
        if end != content.size:
            os.ftruncate(descriptor, content.size)
        os.fchmod(descriptor, stat.S_IMODE(mode))
    finally:
        os.close(descriptor)


def write_image(image: Image, directory: Path) -> None:
    """`directory` must be empty, or not exist."""
    top = os.fsencode(directory)
    written: dict[int, bytes] = {}
    directories = []
    for path, node in image.nodes.items():
        whole = b"%s/%s" % (top, path)
        if stat.S_ISDIR(node.mode):
            if path or not os.path.isdir(top):
                os.mkdir(whole)
            directories.append((whole, node.mode))
        elif node.number in written:
            os.link(written[node.number], whole, follow_symlinks=False)
        elif stat.S_ISLNK(node.mode):
            os.symlink(node.target, whole)
        elif stat.S_ISREG(node.mode):
            write_file(whole, node.content, node.mode)
        else:
            os.mkfifo(whole)
            os.chmod(whole, stat.S_IMODE(node.mode))
        written[node.number] = whole
    for whole, mode in reversed(directories):
        os.chmod(whole, stat.S_IMODE(mode))


def remove(path: Path | str, is_directory: bool | None = None) -> None:
    """Whatever is there, and whatever its modes. No symbolic link is followed."""
    if is_directory is None:
        if not os.path.lexists(path):
            return
        is_directory = stat.S_ISDIR(os.lstat(path).st_mode)
    if not is_directory:
        os.unlink(path)
        return
    os.chmod(path, stat.S_IRWXU)
    for entry in list(os.scandir(path)):
        remove(entry.path, entry.is_dir(follow_symlinks=False))
    os.rmdir(path)
