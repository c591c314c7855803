"""Reads and checks a manifest, the TOML file that describes a target.

A manifest says how to build the target, and which properties it promises under each fault. People
write these by hand, so the parser accepts several spellings and its errors say what to change.
"""

import glob
import re
import shlex
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from crashtest.base.errors import CannotTestError
from crashtest.base.steps import Operation
from crashtest.base.vocabulary import (
    DEFAULT_FAULTS,
    FAULTS,
    PERIODS,
    PROPERTIES,
    choose,
    choose_all,
)
from crashtest.config.text_encodings import decode_text

FORMAT = 1
KINDS = ("allocator", "structure", "program")  # in the order of the engine's records.h
WHEN_FULL = ("returns-null", "aborts", "grows")  # the same
_FOR_A_STRUCTURE = ("operations", "keys", "persistent_malloc")
MAX_THREADS = 8
MAX_CALLS = 256
MAX_MANIFEST_BYTES = 1 << 20
MAX_HEAP_BYTES = 256 << 30
LEAST_CALLS = 8  # in one transaction: crashtest.h has always allowed so many
SOURCE_SUFFIXES = (".c", ".cc", ".cpp", ".cxx", ".c++", ".C", ".s", ".S")


@dataclass(frozen=True)
class Manifest:
    path: Path
    name: str
    sources: tuple[Path, ...]
    bench_sources: tuple[Path, ...] = ()
    kind: str = "allocator"
    operations: Path | None = None
    keys: int = 64  # of the default operations
    commands: tuple[bytes, ...] = ()  # a program, its checker and its setup; NULs separate words
    include: tuple[Path, ...] = ()
    cflags: tuple[str, ...] = ()
    libs: tuple[str | Path, ...] = ()
    compiler: str = ""
    heap_size: int = 8 << 20
    max_size: int = MAX_HEAP_BYTES
    max_calls: int = LEAST_CALLS
    threads: int = 1
    declared_threads: int = field(default=1, compare=False)  # as written, perhaps above the limit
    collector: bool = False
    when_full: str = WHEN_FULL[0]
    persistent_malloc: bool = False
    redirect: str = ""
    timeout: float = 3.0
    memory_limit: int = 1 << 30
    description: str = ""
    install_hint: str = ""
    seeds: tuple[str, ...] = ()  # saved failures, which every search replays first
    crash_in: tuple[str, ...] = PERIODS
    known: Mapping[str, str] = field(default_factory=dict)  # the reason for each id
    env: Mapping[str, str] = field(default_factory=dict)
    promises: Mapping[str, tuple[str, ...]] = field(
        default_factory=lambda: dict.fromkeys(DEFAULT_FAULTS, PROPERTIES)
    )

    has_own_promises: bool = True

    def promises_with(self, has_ct_lost: bool) -> Mapping[str, tuple[str, ...]]:
        """By default a structure promises the leak properties too, if ct_lost can judge them."""
        if self.has_own_promises or not has_ct_lost:
            return self.promises
        return dict.fromkeys(self.promises, PROPERTIES)

    def fixed_operations(self) -> tuple[Operation, ...]:
        return tuple(map(Operation, self.commands))


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        curly = re.search("[\u201c\u201d\u2018\u2019]", line)
        hint = " Text goes in straight quotes." if curly or "Invalid value" in str(error) else ""
        raise CannotTestError(f"not valid TOML: {error}.{hint}\n  {line[:200]}") from error
    except (RecursionError, ValueError) as error:
        raise CannotTestError("not valid TOML: a value is too long or too deeply nested") from error


def _text(value: object) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise CannotTestError(f"expected text in quotes, not {value!r}")
    return value


def _name(value: object) -> str:
    name = _text(value).strip().replace("\n", " ")
    if not name or len(name) > 100:
        raise CannotTestError("expected 1 to 100 characters")
    return name


def _texts(value: object) -> tuple[str, ...]:
    return tuple(_text(item).strip() for item in (value if isinstance(value, list) else [value]))


def _flags(value: object) -> tuple[str, ...]:
    try:
        return _texts(value) if isinstance(value, list) else tuple(shlex.split(_text(value)))
    except ValueError as error:
        raise CannotTestError(str(error)) from error


def _switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise CannotTestError(f"expected true or false, not {value!r}")
    return value


def _table(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise CannotTestError(f"expected a table, not {value!r}")
    return value


def show_size(size: int) -> str:
    for unit, shift in (("GiB", 30), ("MiB", 20), ("KiB", 10)):
        if size % (1 << shift) == 0:
            return f"{size >> shift} {unit}"
    return f"{size} bytes"


def _size(least: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        text = re.sub(r"[\s_]", "", str(value)).lower()
        match = re.fullmatch(r"(\d{1,30}(?:\.\d{1,9})?)(?:([kmgt])i?)?(?:b|bytes?)?", text)
        if not match:
            raise CannotTestError(f'expected a size such as "8 MiB" or 8388608, not {value!r}')
        size = int(Fraction(match[1]) * 1024 ** " kmgt".index(match[2] or " "))
        if not least <= size <= MAX_HEAP_BYTES:
            limits = f"{show_size(least)} to {show_size(MAX_HEAP_BYTES)}"
            raise CannotTestError(f"{value!r} is outside the limits, {limits}")
        return size

    return parse


def _count(value: object) -> int:
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", str(value).strip()):
        raise CannotTestError(f"expected a whole number from 1, not {value!r}")
    return int(str(value))


def _calls(value: object) -> int:
    if type(value) is not int or not LEAST_CALLS <= value <= MAX_CALLS:
        raise CannotTestError(f"must be a whole number from {LEAST_CALLS} to {MAX_CALLS}")
    return value


def _seconds(value: object) -> float:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*(?:s|seconds?)?", str(value).strip())
    if not match or not 0.05 <= float(match[1]) <= 3600:
        raise CannotTestError(f"expected seconds, from 0.05 to 3600, not {value!r}")
    return float(match[1])


def _redirect(value: object) -> str:
    path = _text(value).strip().rstrip("/")
    if not path or len(path.encode()) > 1000:
        raise CannotTestError('expected a directory as the target spells it, such as "/mnt/pmem"')
    return path


def _environment(value: object) -> dict[str, str]:
    variables = {}
    for name, setting in _table(value).items():
        if not name or "=" in name or "\0" in name:
            raise CannotTestError(f"{name!r} cannot be the name of an environment variable")
        variables[name] = str(int(setting)) if isinstance(setting, int) else _text(setting)
    return variables


def _promises(value: object) -> dict[str, tuple[str, ...]]:
    promises = {}
    for key, names in _table(value).items():
        fault = choose("fault", key, FAULTS)
        if fault in promises:
            raise CannotTestError(f'"{fault}" is given twice')
        promises[fault] = choose_all("property", _texts(names), PROPERTIES)
    return {fault: promises[fault] for fault in FAULTS if promises.get(fault)}


def _periods(value: object) -> tuple[str, ...]:
    if not _texts(value):
        raise CannotTestError(f"the list is empty. Choose from: {', '.join(PERIODS)}")
    return choose_all("phase", _texts(value), PERIODS)


def _known(value: object) -> dict[str, str]:
    known = {}
    for entry in value if isinstance(value, list) else [value]:
        if not isinstance(entry, dict):
            raise CannotTestError("each needs a table: a line [[known]], then an id and a why")
        try:
            fields = {choose("key", key, ("id", "why")): text for key, text in entry.items()}
        except CannotTestError as error:
            raise CannotTestError(f"{error} Other keys go above the first [table]") from error
        word, why = (_text(fields.get(key, "")).strip() for key in ("id", "why"))
        if not re.fullmatch(r"\w[\w-]*-[0-9a-fA-F]{6}", word):
            raise CannotTestError(f"{word!r} is not an id. Copy it from the failure's report")
        if word.lower() in known:
            raise CannotTestError(f'"{word}" is given twice')
        known[word.lower()] = why
    return known


def _format(value: object) -> int:
    if value != FORMAT:
        raise CannotTestError(f"this version reads format {FORMAT}, not {value!r}")
    return FORMAT


def _sources(folder: Path, value: object) -> tuple[Path, ...]:
    found: dict[Path, None] = {}
    for pattern in _texts(value):
        pattern = pattern.replace("\\", "/")
        literal = (folder / pattern).is_file()
        names = [pattern] if literal else glob.glob(pattern, root_dir=folder, recursive=True)
        files = [(folder / name).resolve() for name in sorted(names)]
        sources = [file for file in files if file.suffix in SOURCE_SUFFIXES and file.is_file()]
        if not sources:
            raise CannotTestError(f'"{pattern}" matches no C, C++ or assembly file in {folder}')
        found.update(dict.fromkeys(sources))
    if not found:
        raise CannotTestError("the list is empty; it needs at least the adapter")
    return tuple(found)


def _include(folder: Path, value: object) -> tuple[Path, ...]:
    folders = tuple((folder / name.replace("\\", "/")).resolve() for name in _texts(value))
    for path in folders:
        if not path.is_dir():
            raise CannotTestError(f"there is no directory {path}")
    return folders


def _python_file(folder: Path, value: object) -> Path:
    path = folder / _text(value).strip()
    if path.suffix != ".py" or not path.is_file():
        raise CannotTestError(f"there is no Python file {path}")
    return path


def _library(folder: Path, name: str) -> str | Path:
    if "/" not in name and not re.search(r"\.(a|o|so(\.\d+)*)$", name):
        return name.removeprefix("-l")
    if not (folder / name).is_file():
        raise CannotTestError(f"there is no file {folder / name}. Build it first")
    return folder / name


def _parse(path: Path, table: dict[str, object]) -> Manifest:
    folder = path.parent
    parsers: dict[str, Callable[[object], Any]] = {
        "format": _format,
        "name": _name,
        "description": _text,
        "sources": lambda value: _sources(folder, value),
        "bench_sources": lambda value: _sources(folder, value),
        "kind": lambda value: choose("kind", _text(value), KINDS[:2]),
        "operations": lambda value: _python_file(folder, value),
        "include": lambda value: _include(folder, value),
        "cflags": _flags,
        "libs": lambda value: tuple(_library(folder, name) for name in _texts(value)),
        "compiler": _text,
        "install_hint": _text,
        "heap_size": _size(4096),
        "max_size": _size(16),
        "max_calls": _calls,
        "threads": _count,
        "keys": _count,
        "collector": _switch,
        "when_full": lambda value: choose("behaviour", _text(value), WHEN_FULL),
        "persistent_malloc": _switch,
        "redirect": _redirect,
        "timeout": _seconds,
        "memory_limit": _size(16 << 20),
        "seeds": _texts,
        "crash_in": _periods,
        "known": _known,
        "env": _environment,
        "promises": _promises,
    }
    values: dict[str, Any] = {}
    for spelling, value in table.items():
        key = choose("key", spelling, list(parsers))
        if key in values:
            raise CannotTestError(f'"{key}" is given twice')
        try:
            values[key] = parsers[key](value)
        except CannotTestError as error:
            raise CannotTestError(f"{key}: {error}") from error
        except RuntimeError as error:
            raise CannotTestError(f"{key}: a symbolic link leads back to itself") from error
        except ValueError as error:
            raise CannotTestError(f"{key}: the value is too long") from error
    for misplaced in values.get("env", {}).keys() & parsers.keys():
        raise CannotTestError(f'"{misplaced}" is under [env]. Move it above the first [table]')
    if not values.setdefault("sources", ()) and not values.get("libs"):
        raise CannotTestError('"sources" is missing. Add a line such as: sources = ["adapter.c"]')
    if values.get("kind") == "structure":
        values["has_own_promises"] = "promises" in values
        values.setdefault("promises", dict.fromkeys(DEFAULT_FAULTS, PROPERTIES[:3]))
    elif key := next((key for key in _FOR_A_STRUCTURE if values.get(key)), ""):
        raise CannotTestError(f'"{key}" is for a structure. Add: kind = "structure"')
    if "keys" in values and "operations" in values:
        raise CannotTestError('"keys" is for the default operations, which "operations" replaces')
    values.pop("format", None)
    values["declared_threads"] = values.get("threads", 1)
    values["threads"] = min(values["declared_threads"], MAX_THREADS)
    values.setdefault("name", default_name(path))
    return Manifest(path=path, **values)


def default_name(path: Path) -> str:
    return path.parent.name if path.name == "target.toml" else path.stem


def read_manifest(path: Path) -> Manifest:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_MANIFEST_BYTES + 1)
        if len(raw) > MAX_MANIFEST_BYTES:
            raise CannotTestError(f"a manifest may have at most {show_size(MAX_MANIFEST_BYTES)}")
        return _parse(path.resolve(), _parse_toml(decode_text(raw)))
    except OSError as error:
        raise CannotTestError(f"{path}: {error.strerror}") from error
    except CannotTestError as error:
        raise CannotTestError(f"{path}: {error}") from error
