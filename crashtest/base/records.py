"""Lets Python read and write the C structs that it exchanges with the engine.

cffi parses the engine's own records.h, so the two sides cannot disagree on a layout.
"""

import re
from collections.abc import Callable
from typing import Any

from cffi import FFI

from crashtest.base.directories import NATIVE

Record = Any  # a struct of cffi's, which has no static type

ffi = FFI()
ffi.cdef(re.sub(r"^#.*", "", (NATIVE / "base/records.h").read_text(), flags=re.MULTILINE))
C: Any = ffi.dlopen(None)  # the enums' constants


def pack(struct: str, **fields: object) -> bytes:
    return bytes(ffi.buffer(ffi.new(f"struct {struct} *", fields)))


def size_of(kind: str) -> int:
    return ffi.sizeof(kind)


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
