"""Lets the built-in search draw workloads with the same code as the public Hypothesis strategy.

That code asks for each choice through a `Draw`. The strategy's leaves it to Hypothesis, which can
then shrink it. The search's reads it from the hash of a key, such as the run's seed and a
workload's number. That is five times as fast, and gives the same workload in any process.
"""

import hashlib
import io
from collections.abc import Sequence
from typing import Protocol

_EXAMPLE_BYTES = 8192  # Hypothesis allows one example no more


class Draw(Protocol):
    def integer(self, least: int, most: int) -> int: ...

    def byte_string(self, length: int) -> bytes: ...


def bytes_for(key: str, count: int = _EXAMPLE_BYTES) -> bytes:
    return hashlib.shake_128(key.encode()).digest(count)


class DirectDraw:
    def __init__(self, key: str) -> None:
        self._source = io.BytesIO(bytes_for(key))

    def integer(self, least: int, most: int) -> int:
        bits = (most - least).bit_length()
        while True:
            number = least + int.from_bytes(self._source.read(-(-bits // 8))) % (1 << bits)
            if number <= most:
                return number

    def byte_string(self, length: int) -> bytes:
        return self._source.read(length)


def one_of(draw: Draw, numbers: Sequence[int]) -> int:
    return numbers[draw.integer(0, len(numbers) - 1)]


def happens(draw: Draw, probability: float) -> bool:
    """True with this probability. It shrinks to False."""
    return draw.integer(0, 255) >= 256 * (1 - probability)
