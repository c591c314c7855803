"""Encodes and decodes seeds. A seed is one word that holds all it takes to reproduce a failure.

People paste seeds from logs and save them in tests, so the format has a version and a checksum.

Format 1 is `ct1-` and then, in URL-safe base64 without padding:

    length of the rest, as a varint; 3 bytes of the CRC-32 of the body; the body, raw-deflated

The body is a run of varints. A text is its length and its UTF-8 bytes.

    target          a built-in's name, the absolute path of a manifest, or empty for a program
    fault, property numbers, as in vocabulary.py
    flags           1: stores are found by comparison; 2: the image is judged by capacity too;
                    4: always set when written, and ignored when read; 8: the kept file is a
                    program's image, and the steps and the crash mean nothing
    threads
    fingerprint     the low 32 bits of the trace's hash, which shows whether the code has changed
    kept trace      the name of the file that holds a run that cannot be repeated, or empty
    steps           a count; for each, its kind, a mask of the fields that are not the simplest,
                    and those fields
    crashes         a count; for each, its kind, the event that it comes before, how many ops
                    (atomic changes) run between it and the next crash, and a count and the
                    differences between the event numbers of its lost stores. 2^31 is added to
                    one that is lost although later stores to its unit are kept
    dropped sites   the call paths that `crashtest mutate` left out: a count; for each, a count
                    and its return addresses
    operations      only for a structure: a count; for each, its length and its bytes
"""

import base64
import itertools
import os
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import (
    LARGEST,
    MAX_CRASHES,
    MAX_OPERATION_BYTES,
    MAX_STEPS,
    SIMPLEST,
    Step,
    Workload,
)
from crashtest.base.vocabulary import FAULTS, PROPERTIES
from crashtest.workers.protocol import LOST_ALONE, Crash, Frames

PREFIX = "ct1-"
MAX_SEED_CHARACTERS = 4_000_000
_MAX_BODY_BYTES = 32 << 20
_CHECK_BYTES = 3
_PASTING_MARKS = re.compile("[\\s'\"`\\\\\u2018\u2019\u201c\u201d\u200b\ufeff]")


@dataclass(frozen=True)
class Seed:
    target: str
    fault: str
    property: str
    steps: Workload
    history: tuple[Crash, ...]
    fingerprint: int
    threads: int = 1
    compare: bool = False
    by_capacity: bool = False
    kept_trace: str = ""
    dropped: tuple[Frames, ...] = ()
    operations: tuple[bytes, ...] = ()
    is_image: bool = False


def _varints(numbers: Iterable[int]) -> bytes:
    encoded = bytearray()
    for number in numbers:
        while number > 0x7F:
            encoded.append(number & 0x7F | 0x80)
            number >>= 7
        encoded.append(number)
    return bytes(encoded)


def _text(text: str) -> bytes:
    return _varints([len(os.fsencode(text))]) + os.fsencode(text)


def _step_numbers(step: Step) -> list[int]:
    unusual = [index for index in range(1, len(step)) if step[index] != SIMPLEST[index]]
    return [
        step.kind,
        sum(1 << (index - 1) for index in unusual),
        *(step[index] for index in unusual),
    ]


def encode(seed: Seed) -> str:
    flags = seed.compare | seed.by_capacity << 1 | 1 << 2 | seed.is_image << 3
    numbers = [len(seed.steps), *itertools.chain.from_iterable(map(_step_numbers, seed.steps))]
    numbers.append(len(seed.history))
    for crash in seed.history:
        numbers += [crash.kind, crash.point, crash.next_ops, len(crash.lost)]
        numbers += [store - before for before, store in itertools.pairwise((0, *crash.lost))]
    numbers.append(len(seed.dropped))
    for frames in seed.dropped:
        numbers += [len(frames), *frames]
    head = [FAULTS.index(seed.fault), PROPERTIES.index(seed.property), flags, seed.threads]
    body = _text(seed.target) + _varints([*head, seed.fingerprint])
    body += _text(seed.kept_trace) + _varints(numbers)
    if seed.operations:
        body += _varints([len(seed.operations)])
        body += b"".join(_varints([len(data)]) + data for data in seed.operations)
    rest = zlib.crc32(body).to_bytes(4)[:_CHECK_BYTES] + zlib.compress(body, 9, wbits=-15)
    return PREFIX + base64.urlsafe_b64encode(_varints([len(rest)]) + rest).decode().rstrip("=")


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def number(self, most: int, least: int = 0) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self.data[self.position]
            self.position += 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        if not least <= value <= most:
            raise ValueError(value)
        return value

    def piece(self, most: int) -> bytes:
        length = self.number(most)
        self.position += length
        return self.data[self.position - length : self.position]

    def text(self) -> str:
        piece = self.piece(4096)
        if b"\0" in piece:
            raise ValueError(piece)
        return os.fsdecode(piece)

    def step(self) -> Step:
        kind = self.number(LARGEST.kind)
        mask = self.number((1 << len(SIMPLEST) - 1) - 1)
        limits = enumerate(zip(LARGEST[1:], SIMPLEST[1:], strict=True))
        return Step(
            kind, *(self.number(*pair) if mask >> bit & 1 else pair[1] for bit, pair in limits)
        )

    def crash(self) -> Crash:
        kind, point = self.number(C.CRASH_NONE), self.number(C.MAX_EVENTS, 1)
        next_ops = self.number(C.MAX_OPS)
        gaps = [self.number(LOST_ALONE + C.MAX_EVENTS) for _ in range(self.number(C.MAX_EVENTS))]
        crash = Crash(kind, point, tuple(itertools.accumulate(gaps)), next_ops)
        if sum(gaps) >= 2 * LOST_ALONE or max(crash.lost_stores, default=0) > point:
            raise ValueError(gaps)
        return crash

    def frames(self) -> Frames:
        return tuple(self.number((1 << 64) - 1, 1) for _ in range(self.number(C.SITE_DEPTH, 1)))

    def seed(self) -> Seed:
        target = self.text()
        fault = FAULTS[self.number(len(FAULTS) - 1)]
        broken = PROPERTIES[self.number(len(PROPERTIES) - 1)]
        flags, threads = self.number(15), self.number(C.MAX_THREADS, 1)
        fingerprint, kept_trace = self.number((1 << 32) - 1), self.text()
        steps = tuple(self.step() for _ in range(self.number(MAX_STEPS)))
        history = tuple(self.crash() for _ in range(self.number(MAX_CRASHES, 1)))
        dropped = tuple(self.frames() for _ in range(self.number(C.MAX_SITES)))
        count = self.number(2 * MAX_STEPS, 1) if self.position < len(self.data) else 0
        operations = tuple(self.piece(MAX_OPERATION_BYTES) for _ in range(count))
        if self.position != len(self.data) or not re.fullmatch("[0-9a-f]*", kept_trace):
            raise ValueError(kept_trace)
        return Seed(
            *(target, fault, broken, steps, history, fingerprint, threads),
            *(bool(flags & 1), bool(flags & 2), kept_trace, dropped, operations),
            is_image=bool(flags & 8),
        )


def _unwrap(text: str) -> bytes:
    if len(text) > MAX_SEED_CHARACTERS:
        raise CannotTestError(f"a seed may have at most {MAX_SEED_CHARACTERS:,} characters")
    word = _PASTING_MARKS.sub("", text).removeprefix("crashtestreplay").rstrip(".,;\u2026")
    if version := re.match(r"ct(\d{1,9})-", word):
        if version[0] != PREFIX:
            raise CannotTestError(
                f"this seed has format {version[1]}. Upgrade crashtest to read it"
            )
    elif not word or not PREFIX.startswith(word):
        raise CannotTestError(f"this is not a seed: a seed starts with {PREFIX}")
    word = word[len(PREFIX) :].rstrip("=")
    if stray := re.search(r"[^A-Za-z0-9_-]", word):
        raise CannotTestError(f"this seed is damaged: no seed holds {stray[0]!r}. Copy it again")
    return base64.urlsafe_b64decode(word[: len(word) - (len(word) % 4 == 1)] + "==")


def decode(text: str) -> Seed:
    """Quotes, spaces and line breaks from pasting are ignored."""
    outer = _Reader(_unwrap(text))
    cut_off = CannotTestError("this seed is cut off. Copy all of it: it is one long word")
    if len(outer.data) <= _CHECK_BYTES:
        raise cut_off
    try:
        length = outer.number(MAX_SEED_CHARACTERS)
        rest = outer.data[outer.position :]
        if len(rest) < length:
            raise cut_off
        body = zlib.decompressobj(wbits=-15).decompress(rest[_CHECK_BYTES:], _MAX_BODY_BYTES)
        if len(rest) > length or zlib.crc32(body).to_bytes(4)[:_CHECK_BYTES] != rest[:_CHECK_BYTES]:
            raise ValueError(length)
        return _Reader(body).seed()
    except (ValueError, IndexError, zlib.error) as error:
        raise CannotTestError(
            "this seed is damaged: some of it has changed. Copy it again"
        ) from error
