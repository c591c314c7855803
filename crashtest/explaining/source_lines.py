"""Turns the code addresses in a trace into source files, lines and functions, with addr2line.

Each address is a "frame": the number of a library, and the offset in it to which a call returns.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from crashtest.base.records import C
from crashtest.building.compiler import run_tool
from crashtest.workers.protocol import Frames

_SYSTEM_HEADER = re.compile(r"/usr/(local/)?(include|lib)/(?!python)|/lib/(gcc|clang)/")


@dataclass(frozen=True)
class Line:
    path: str
    number: int
    function: str

    def __str__(self) -> str:
        name = os.path.basename(self.path)
        return f"{name}:{self.number}" if self.number else name

    @property
    def call(self) -> str:
        return f"{self.function}()" if self.function else ""

    @property
    def is_system(self) -> bool:
        return bool(self.number and _SYSTEM_HEADER.search(os.path.normpath(self.path)))


DRIVER = Line("driver", 0, "")


def _parse_line(function: str, place: str, fallback: str) -> Line:
    match = re.match(r"(.*):(\d+)", place)
    name = re.sub(r"\(anonymous namespace\)::", "", function).split("(")[0].split(".")[0]
    if not match or match[1] == "??" or match[2] == "0":
        return Line(fallback, 0, "")
    return Line(os.path.normpath(match[1]), int(match[2]), "" if name == "??" else name)


def _look_up(module: str, offsets: list[int]) -> list[list[Line]]:
    """For each return address, the call and the calls that it is inlined in, innermost first."""
    addresses = "".join(f"{offset - 1:#x}\n" for offset in offsets).encode()
    output = run_tool(["addr2line", "-a", "-f", "-i", "-C", "-e", module], stdin=addresses)
    blocks = re.split(r"^0x[0-9a-f]+\n", os.fsdecode(output), flags=re.MULTILINE)[1:]
    found = []
    for offset, block in zip(offsets, blocks, strict=True):
        rows = block.splitlines()
        pairs = zip(rows[::2], rows[1::2], strict=True)
        found.append([_parse_line(*pair, f"{module}+{offset:#x}") for pair in pairs])
    return found


def resolve_frames(modules: tuple[str, ...], frames: Iterable[int]) -> dict[int, list[Line]]:
    by_module = defaultdict(list)
    for frame in sorted(set(frames) - {0}):
        by_module[frame >> C.LOCATION_BITS].append(frame)
    lines: dict[int, list[Line]] = {}
    for number, listed in by_module.items():
        offsets = [frame % (1 << C.LOCATION_BITS) for frame in listed]
        lines.update(zip(listed, _look_up(modules[number - 1], offsets), strict=True))
    return lines


def stack_of(frames: Frames, lines: dict[int, list[Line]]) -> list[Line]:
    """The user's own calls, innermost first."""
    stack = [line for frame in frames if frame for line in lines[frame]]
    return [line for line in stack if not line.is_system] or stack or [DRIVER]
