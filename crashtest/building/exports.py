"""Finds the adapter's functions that a target defines, but that the engine would not find.

The engine looks each one up by its C name, among the symbols that the target exports. Without an
optional one it just checks less, so nothing else would tell of the mistake.
"""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from crashtest.base.directories import NATIVE
from crashtest.building.compiler import run_tool

_HEADERS = {"allocator": "crashtest.h", "structure": "crashtest_structure.h"}
_DECLARED = re.compile(r"^\w[^(\n]*\b(ct_\w+)\(", re.MULTILINE)
_SYMBOL = re.compile(r"\s*\d+: \w+ +\w+ (\w+) +(\w+) +(\w+) +(?:\[.*\] +)?(\w+) ?([^@\s]*).*")
_MAGIC = (b"\x7fELF", b"!<arch>", b"!<thin>")


class _Function(NamedTuple):
    name: str
    is_exported: bool
    is_hidden: bool


def header_of(kind: str) -> Path:
    return NATIVE / "include" / _HEADERS[kind]


def declared(kind: str) -> list[str]:
    """The names of the functions that an adapter of this kind may have."""
    return _DECLARED.findall(header_of(kind).read_text())


def _functions(file: Path) -> Iterator[_Function]:
    """Those that it defines, apart from the static ones.

    A linker makes hidden symbols local. GNU ld lists them last, as if from a file with no name.
    """
    is_dynamic = is_linkers = False
    for line in os.fsdecode(run_tool(["readelf", "--syms", "--wide", file])).splitlines():
        if line.startswith("Symbol table"):
            is_dynamic, is_linkers = ".dynsym" in line, False
        elif symbol := _SYMBOL.fullmatch(line):
            kind, binding, visibility, section, name = symbol.groups()
            is_hidden = visibility in ("HIDDEN", "INTERNAL") or (binding == "LOCAL" and is_linkers)
            if kind == "FILE":
                is_linkers = not name
            elif kind != "OBJECT" and section != "UND" and (is_hidden or binding != "LOCAL"):
                yield _Function(name, is_dynamic and not is_hidden, is_hidden)


def _may_define_some(kind: str, file: Path) -> bool:
    """A name ends a symbol, or else follows its own length in a mangled one."""
    contents = file.read_bytes()
    names = "|".join(name.removeprefix("ct_") for name in declared(kind))
    pattern = rf"ct_(?:(?:{names})\0|(?<=\dct_)(?:{names}))".encode()
    return contents.startswith(_MAGIC) and bool(re.search(pattern, contents))


def _mistake(name: str, function: _Function, file: Path) -> str | None:
    if function.name.startswith(("_Z", "_R")) and f"{len(name)}{name}" in function.name:
        plain = os.fsdecode(run_tool(["c++filt", "--no-params", function.name])).strip()
        is_it = re.fullmatch(rf"(.*::)?{name}(::h[0-9a-f]{{16}})?", plain)  # Rust adds a hash
        return f"has a mangled name, {function.name}" if is_it else None
    if function.name != name:
        return None
    if function.is_hidden:
        return "has hidden visibility"
    if file.suffix == ".a":
        return f"is in {file.name}, but is not exported"
    return "is not exported" if file.suffix == ".o" else f"is in {file.name}, which is not loaded"


def dropped(kind: str, linked: Iterable[Path], loaded: list[Path]) -> list[str]:
    """What is wrong with each. `loaded` are the target's library and those that come with it."""
    files = [file for file in dict.fromkeys([*linked, *loaded]) if _may_define_some(kind, file)]
    defined = [(each, file) for file in files for each in _functions(file) if "ct_" in each.name]
    exported = {each.name for each, file in defined if each.is_exported and file in loaded}
    found = []
    for name in declared(kind):
        mistakes = filter(None, (_mistake(name, each, file) for each, file in defined))
        if name not in exported and (mistake := next(mistakes, None)):
            found.append(f"{name} {mistake}")
    return found
