"""Turns the code addresses in a trace into source files, lines and functions, with addr2line.

Each address is a "frame": the number of a library, and the offset in it to which a call returns.
The frame of any other instruction is its offset plus one, so one byte less is always inside it.
"""

import contextlib
import functools
import json
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from crashtest.base.directories import cache_directory
from crashtest.base.records import C
from crashtest.building.compiler import run_tool
from crashtest.building.elf import Elf
from crashtest.explaining.function_names import readable_name
from crashtest.workers.protocol import Frames

_SYSTEM_HEADER = re.compile(
    r"/usr/(local/)?(include|lib)/(?!python)|/lib/(gcc|clang)/|/include/c\+\+/"
    r"|^/rustc/|^/rust/deps/|/rustlib/src/|^/usr/src/rustc-|/cargo/registry/.*/compiler_builtins-"
)
_ELF_TYPE_OFFSET, _FIXED_EXECUTABLE = 16, b"\x02"
_SYSTEM_LIBRARY = re.compile(r"/lib(stdc\+\+|c\+\+(abi)?|m|atomic|pmem2?)\.so[.\d]*$")


def is_system_header(path: str) -> bool:
    return bool(_SYSTEM_HEADER.search(path))


def is_system_library(path: str) -> bool:
    return bool(_SYSTEM_LIBRARY.search(path))


@functools.lru_cache(maxsize=8)
def _elf_of(module: str, changed_ns: int) -> Elf:
    return Elf(Path(module).read_bytes())


def has_lines(module: Path) -> bool:
    elf = _elf_of(str(module), module.stat().st_mtime_ns)
    return bool(elf.sections_named(b".debug_line"))


class Line(NamedTuple):
    path: str
    number: int
    function: str
    is_system: bool = False  # in a header or a library of the system's, which the user cannot fix
    frame: str = ""  # only for code without lines: its library's name and the frame's own offset

    def __str__(self) -> str:
        name = os.path.basename(self.path)
        return f"{name}:{self.number}" if self.number else name

    @property
    def in_ids(self) -> str:
        """What a failure's id knows this place by, however a report shows it."""
        return self.frame or str(self)

    @property
    def call(self) -> str:
        has_brackets = self.function.endswith("operator()")
        return f"{self.function}()" if self.function and not has_brackets else self.function

    @property
    def in_call(self) -> str:
        """The line and its function, as a sentence names them."""
        return f"{self} in {self.call}" if self.call else str(self)


DRIVER = Line("driver", 0, "")


def _parse_line(function: str, place: str, module: str, offset: int) -> Line:
    match = re.match(r"(.*):(\d+)?", place)
    path = os.path.normpath(match[1]) if match else "??"
    is_system = is_system_library(module) or is_system_header(path)
    if not match or path == "??" or not int(match[2] or 0):
        # Where it has no lines, addr2line gives the name of any symbol that comes earlier.
        symbol = _elf_of(module, os.stat(module).st_mtime_ns).symbol_at(offset - 1)
        name = readable_name(function) if symbol and function != "??" else ""
        frame = f"{os.path.basename(module)}+{offset:#x}"
        return Line(f"{module}+{offset - 1:#x}", 0, name, is_system, frame)
    return Line(path, int(match[2]), "" if function == "??" else readable_name(function), is_system)


def _look_up(module: str, offsets: list[int]) -> list[list[Line]]:
    """For each return address, the call and the calls that it is inlined in, innermost first.

    Each is asked for twice. The first time that addr2line meets an inlined C++ function that has no
    linkage name, it gives the name of the symbol around it instead.
    """
    addresses = "".join(f"{offset - 1:#x}\n" * 2 for offset in offsets).encode()
    output = run_tool(["addr2line", "-a", "-f", "-i", "-C", "-e", module], stdin=addresses)
    blocks = re.split(r"^0x[0-9a-f]+\n", os.fsdecode(output), flags=re.MULTILINE)[2::2]
    found = []
    for offset, block in zip(offsets, blocks, strict=True):
        rows = block.splitlines()
        pairs = zip(rows[::2], rows[1::2], strict=True)
        found.append([_parse_line(function, place, module, offset) for function, place in pairs])
    return found


def _record_of(module: str, changed_ns: int) -> Path | None:
    """Where later runs find its lines, if crashtest built it. Another library's debugging
    information may come and go."""
    if Path(module).parent.parent != cache_directory("builds"):
        return None
    code = Path(__file__).read_bytes() + Path(__file__).with_name("function_names.py").read_bytes()
    return Path(module).with_name(f"lines-{changed_ns}-{zlib.crc32(code)}.json")


@functools.lru_cache(maxsize=64)
def _lines_in(module: str, changed_ns: int) -> dict[int, list[Line]]:
    """What has been looked up so far, by offset. addr2line takes longer than a short search."""
    record = _record_of(module, changed_ns)
    with contextlib.suppress(OSError, ValueError, TypeError):  # it may be missing, or cut short
        pairs = json.loads(record.read_bytes()) if record else []
        return {offset: list(map(Line._make, stack)) for offset, stack in pairs}
    return {}


def lines_at(module: str, offsets: list[int]) -> list[list[Line]]:
    """As `_look_up`, but each is looked up only once."""
    changed_ns = os.stat(module).st_mtime_ns if os.path.exists(module) else 0
    known = _lines_in(module, changed_ns) if changed_ns else {}
    if missing := [offset for offset in offsets if offset not in known]:
        known.update(zip(missing, _look_up(module, missing), strict=True))
        if record := _record_of(module, changed_ns):
            with contextlib.suppress(OSError):
                partial = record.with_suffix(f".{os.getpid()}")
                partial.write_text(json.dumps(list(known.items())))
                partial.rename(record)
    return [known[offset] for offset in offsets]


def line_at(module: str, address: int, offset: int) -> Line:
    """The user's line for an instruction, which is `offset` from the start of its module."""
    with open(module, "rb") as file:
        is_fixed = file.read(_ELF_TYPE_OFFSET + 1)[_ELF_TYPE_OFFSET:] == _FIXED_EXECUTABLE
    (stack,) = lines_at(module, [(address if is_fixed else offset) + 1])
    line = next((line for line in stack if not line.is_system), stack[0])
    return line if line.number else Line(f"{module}+{offset:#x}", 0, "")


def resolve_frames(modules: tuple[str, ...], frames: Iterable[int]) -> dict[int, list[Line]]:
    by_module = defaultdict(list)
    for frame in sorted(set(frames) - {0}):
        by_module[frame >> C.LOCATION_BITS].append(frame)
    lines: dict[int, list[Line]] = {}
    for number, listed in by_module.items():
        offsets = [frame % (1 << C.LOCATION_BITS) for frame in listed]
        lines.update(zip(listed, lines_at(modules[number - 1], offsets), strict=True))
    return lines


def stack_of(frames: Frames, lines: dict[int, list[Line]]) -> list[Line]:
    """The user's own calls, innermost first."""
    stack = [line for frame in frames if frame for line in lines[frame]]
    return [line for line in stack if not line.is_system] or stack or [DRIVER]
