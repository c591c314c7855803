"""Encodes requests to a worker and decodes its replies, in the order that records.h gives.

A request asks for one workload to be explored, recorded or replayed. The reply has the violations
that were found and, if asked for, the trace: every store, flush and fence, as numbered events. An
"op" is one atomic change that a step made, and a "site" is the call stack that led to an event.
"""

import array
import itertools
import math
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.base.faults import FLUSHES, SYNCS, TRAITS
from crashtest.base.records import C, Record, pack, read_one, size_of
from crashtest.base.steps import Operation, Workload
from crashtest.base.vocabulary import PERIODS, PROPERTIES, property_mask

DEFAULT_BUDGET = 16384
LOST_ALONE: int = 1 << C.LOST_ALONE_BIT  # see struct crash
_FRAMING_BYTES = 5  # added to each operation: its size in front, and a NUL behind

Frames = tuple[int, ...]  # a call stack, as return addresses, innermost first


@dataclass(frozen=True)
class Crash:
    """One crash, which comes just before event number `point`.

    `lost` has the event numbers of the stores that it loses, and `next_ops` is how many ops run
    between it and the next crash.
    """

    kind: int
    point: int
    lost: tuple[int, ...] = ()
    next_ops: int = 0
    site_hash: int = field(default=0, compare=False)

    @property
    def lost_stores(self) -> list[int]:
        """The event numbers in `lost`, without the bit that some of them have."""
        return sorted(entry % LOST_ALONE for entry in self.lost)


@dataclass(frozen=True)
class Trace:
    """A trace as raw C records. `events`, `ops` and `names` are enough to rebuild a crash image."""

    events: bytes
    ops: bytes
    names: bytes
    modules: tuple[str, ...] = ()
    sites: bytes = b""
    pending: bytes = b""
    callers: bytes = b""  # for each site, the site that has the next frames of its stack
    accesses: bytes = b""  # the last that the target made, if it failed
    stops: bytes = b""  # where threads gave way to others


@dataclass(frozen=True, order=True)
class Excuse:
    """How to look past a known failure: see struct excuse."""

    frames: Frames
    properties: tuple[str, ...] = ()
    symptom: int = 0
    is_for_leak: bool = False


@dataclass(frozen=True)
class Request:
    fault: str
    steps: Workload
    sought: frozenset[str] = frozenset(PROPERTIES)  # the properties to check
    task: int = C.TASK_EXPLORE
    options: int = 0
    operations: tuple[Operation, ...] = ()
    threads: int = 1
    crashes: int = 1
    budget: int = DEFAULT_BUDGET  # recoveries at one crash point before sampling takes over
    patience_seconds: float = 0  # 0 for the manifest's timeout
    deadline_seconds: float = 0
    salt: int = 0
    number: int = 0  # of the workload; the worker is not told
    focus: tuple[int, ...] = ()  # while shrinking, the site hashes of the failure's crashes
    aims: tuple[int, ...] = ()  # if any, the only stretches in which the first crash falls
    aimed_tail: int = 0  # so many of the last stretches are aimed at too
    survey: int = C.SURVEY_NONE
    tried: bytes = b""  # keys: see the engine's novelty.h
    history: tuple[Crash, ...] = ()  # the crashes to replay, in order
    dropped: tuple[Frames, ...] = ()  # flushes and fences to leave out of the trace
    excuses: tuple[Excuse, ...] = ()
    left_out: tuple[str, ...] = ()  # the periods in which no crash falls
    trace: Trace | None = None
    keep: Path | None = None

    @property
    def is_partial(self) -> bool:
        """Whether it asks for crashes in only some places of a variation."""
        return bool(self.aims or self.aimed_tail or self.options & C.OPTION_SCOUT)


@dataclass(frozen=True)
class Found:
    """A violation, as the worker found it."""

    property: str
    history: tuple[Crash, ...]
    record: Record
    finding: Record  # part of `record`


@dataclass(frozen=True)
class Reply:
    record: Record
    violations: tuple[Found, ...]
    trace: Trace | None
    outcomes: tuple[int, ...]
    output: str
    site_uses: bytes
    modules: tuple[str, ...]
    landmarks: Mapping[int, int]  # the stretch of each, by its key
    hints: bytes
    places: bytes
    tried: bytes  # the keys that it added
    ate_memory: bool = False

    def violation_of(self, name: str) -> Found | None:
        return next((found for found in self.violations if found.property == name), None)


def fault_record(name: str) -> dict[str, int]:
    fault = TRAITS[name]
    return {
        "unit_bytes": fault.unit_bytes,
        "has_flushes": fault.durable_by == FLUSHES,
        "has_page_cache": fault.durable_by == SYNCS,
        "loses_changes": fault.loses_changes,
        "kills_first": fault.kills_first,
        "is_clean": fault.is_clean,
    }


def encode_request(request: Request, timeout_seconds: float) -> bytes:
    trace = request.trace or Trace(b"", b"", b"")
    if sum(len(data) + _FRAMING_BYTES for data, _ in request.operations) > C.MAX_OPERATIONS_BYTES:
        raise CannotTestError("the operations of one workload are limited to 1 GiB together")
    operations = b"".join(
        len(data).to_bytes(4, sys.byteorder) + data + b"\0" for data, _ in request.operations
    )
    head = pack(
        "request",
        task=request.task,
        fault=fault_record(request.fault),
        options=request.options,
        sought=property_mask(request.sought),
        threads=request.threads,
        crashes=request.crashes,
        budget=request.budget,
        patience_ms=round(1000 * (request.patience_seconds or timeout_seconds)),
        deadline_ms=min(math.ceil(1000 * request.deadline_seconds), 1 << 31),
        step_count=len(request.steps),
        operation_count=len(request.operations),
        operation_bytes=len(operations),
        crash_count=len(request.history),
        dropped_count=len(request.dropped),
        excuse_count=len(request.excuses),
        survey=request.survey,
        tried_count=len(request.tried) // size_of("uint64_t"),
        left_out=sum(1 << PERIODS.index(name) for name in set(request.left_out)),
        event_count=len(trace.events) // size_of("struct event"),
        op_count=len(trace.ops) // size_of("struct op"),
        name_count=len(trace.names) // C.NAME_BYTES,
        salt=request.salt,
        focus=request.focus[: C.FOCUS_DEPTH],
        aims=request.aims,
        aimed_tail=request.aimed_tail,
        keep=os.fsencode(request.keep or ""),
    )
    parts = [
        head,
        array.array("I", itertools.chain.from_iterable(request.steps)).tobytes(),
        operations,
    ]
    for crash in request.history:
        fields = {"kind": crash.kind, "point": crash.point, "next_ops": crash.next_ops}
        parts.append(pack("crash", lost_count=len(crash.lost), **fields))
        parts.append(array.array("I", crash.lost).tobytes())
    parts += [pack("site", frames=frames) for frames in request.dropped]
    parts += [
        pack(
            "excuse",
            site={"frames": each.frames},
            properties=property_mask(each.properties),
            symptom=each.symptom,
            is_for_leak=each.is_for_leak,
        )
        for each in request.excuses
    ]
    return b"".join([*parts, request.tried, trace.events, trace.ops, trace.names])


def _read_crash(read: Callable[[int], bytes]) -> Crash:
    crash = read_one(read, "crash")
    lost = tuple(sorted(array.array("I", read(4 * crash.lost_count))))
    return Crash(crash.kind, crash.point, lost, crash.next_ops, crash.site_hash)


def _read_violation(read: Callable[[int], bytes]) -> Found:
    record = read_one(read, "violation")
    history = tuple(_read_crash(read) for _ in range(record.crash_count))
    return Found(PROPERTIES[record.property], history, record, record.finding)


def decode_reply(read: Callable[[int], bytes], modules: tuple[str, ...]) -> Reply:
    """Read one reply. `modules` are the paths of the libraries that earlier replies have named."""
    record = read_one(read, "reply")
    violations = tuple(_read_violation(read) for _ in range(record.violation_count))
    paths = [read(C.PATH_BYTES).split(b"\0")[0] for _ in range(record.new_modules)]
    modules += tuple(map(os.fsdecode, paths))
    uses = read(record.use_count * size_of("struct site_use"))
    sites = read(record.site_count * size_of("struct site"))
    callers = read(record.site_count * size_of("uint32_t"))
    events = read(record.event_count * size_of("struct event"))
    ops = read(record.op_count * size_of("struct op"))
    names = read(record.name_count * C.NAME_BYTES)
    pending = read(record.pending_count * size_of("struct pending"))
    accesses = read(record.access_count * size_of("struct access"))
    stops = read(record.stop_count * size_of("struct thread_stop"))
    parts = (sites, pending, callers, accesses, stops)
    trace = Trace(events, ops, names, modules, *parts) if events else None
    outcomes = tuple(array.array("Q", read(8 * record.outcome_count)))
    tried = read(record.tried_count * size_of("uint64_t"))
    pairs = array.array("I", read(record.landmark_count * size_of("struct landmark")))
    landmarks = dict(zip(pairs[::2], pairs[1::2], strict=True))
    hints = read(record.hint_count * size_of("struct hint"))
    places = read(record.place_count * size_of("struct stopping_place"))
    output = read(record.output_bytes).decode(errors="replace")
    return Reply(
        record,
        violations,
        trace,
        outcomes,
        output,
        uses,
        modules,
        landmarks,
        hints,
        places,
        tried,
    )
