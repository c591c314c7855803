"""Lets Python read and write the C structs that it exchanges with the engine.

cffi parses the engine's own records.h, so the two sides cannot disagree on a layout.
"""

import contextlib
import io
import re
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cffi

from crashtest.base.cache import cached
from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError

Record = Any  # a struct of cffi's, which has no static type


def _parsed(header: str) -> Any:
    parsed = cffi.FFI()
    parsed.cdef(re.sub(r"^#.*", "", header, flags=re.MULTILINE))
    return parsed


def _load(header: str) -> Any:
    """Parsing takes a fifth of a short run, so cffi's tables are kept in the cache."""

    def make(path: Path) -> None:
        parsed = _parsed(header)
        parsed.set_source("records", None)
        with contextlib.redirect_stdout(io.StringIO()):
            parsed.emit_python_code(str(path))

    try:
        return runpy.run_path(str(cached("records.py", [cffi.__version__, header], make)))["ffi"]
    except (OSError, CannotTestError):  # a command that needs the cache will say so
        return _parsed(header)


ffi = _load("".join(path.read_text() for path in sorted(NATIVE.glob("base/*records.h"))))
C: Any = ffi.dlopen(None)  # the enums' constants


def pack(struct: str, **fields: object) -> bytes:
    return bytes(ffi.buffer(ffi.new(f"struct {struct} *", fields)))


def size_of(kind: str) -> int:
    return int(ffi.sizeof(kind))


def unpack(kind: str, data: bytes) -> Record:
    """An array of the C type `kind`. Its elements are good only for as long as it lives."""
    return ffi.from_buffer(f"{kind}[]", data)


def read_one(read: Callable[[int], bytes], struct: str) -> Record:
    record = ffi.new(f"struct {struct} *")
    size = size_of(f"struct {struct}")
    ffi.memmove(record, read(size), size)
    return record


def text_of(characters: Record) -> str:
    return bytes(ffi.buffer(characters)).split(b"\0")[0].decode(errors="replace")
