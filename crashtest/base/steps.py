"""Defines the steps that make up a workload, such as an allocation or a free.

The engine's records.h explains each field, and its plan.c gives each kind of step its effect.
"""

from enum import IntEnum
from typing import NamedTuple

from crashtest.base.errors import CannotTestError


class Kind(IntEnum):
    ALLOC = 0
    FREE = 1
    REPLACE = 2
    LINK = 3
    MOVE = 4
    SCRATCH = 5
    WRITE = 6
    REROOT = 7
    DROP = 8
    REALLOC = 9
    BATCH = 10
    CHECKPOINT = 11
    END_THREAD = 12
    REOPEN = 13
    FILL = 14
    TRANSACTION = 15
    ABORT = 16


class Step(NamedTuple):
    kind: int = Kind.ALLOC
    size: int = 1
    refs: int = 0
    which: int = 0
    where: int = 0
    repeat: int = 1
    stride: int = 0
    thread: int = 0
    pause: int = 0
    hold: int = 0
    label: int = 0
    processor: int = 0
    whole: int = 0
    plain: int = 0
    hasty: int = 0
    again: int = 0


class Operation(NamedTuple):
    """A request to a structure, such as "put k01 a", or a command of a program.

    For these targets, a step whose kind is 0 applies the operation whose index is `which`.
    """

    data: bytes
    origin: bytes = b""  # the key by which it was drawn, kept for shrinking


Workload = tuple[Step, ...]

SIZED = (Kind.ALLOC, Kind.REPLACE, Kind.SCRATCH, Kind.REALLOC, Kind.BATCH)  # they use `size`
HABITS = ("processor", "whole", "plain", "hasty", "again")  # these say how a step is carried out
SIMPLEST = Step()
LARGEST = Step(
    kind=max(Kind),
    size=(1 << 32) - 1,
    refs=8,
    which=1 << 20,
    where=1 << 16,
    repeat=1 << 16,
    stride=1 << 8,
    thread=7,
    pause=1 << 16,
    hold=1 << 8,
    label=1 << 20,
    processor=15,
    whole=1,
    plain=1,
    hasty=1,
    again=1 << 16,
)
MAX_STEPS = 100_000
MAX_OPERATION_BYTES = 1 << 20
MAX_CRASHES = 1000


def encode_operations(drawn: object) -> list[bytes]:
    encoded = []
    for item in drawn if isinstance(drawn, list) else [drawn]:
        if not isinstance(item, str | bytes):
            raise CannotTestError(
                f"an operation must be str or bytes, or a list of them, not {item!r:.100}"
            )
        encoded.append(item.encode(errors="surrogatepass") if isinstance(item, str) else item)
    if any(len(item) > MAX_OPERATION_BYTES for item in encoded):
        raise CannotTestError(f"an operation may have at most {MAX_OPERATION_BYTES:,} bytes")
    return encoded
