"""Lets the built-in search draw workloads with the same code as a Hypothesis strategy.

The strategies that this file makes can also be drawn directly, which is five times as fast, from
the hash of a key such as the run's seed and a workload's number. So the same key gives the same
workload in any process.
"""

import functools
import hashlib
import io
from collections.abc import Callable
from typing import Any, cast

from hypothesis import HealthCheck, Verbosity, settings
from hypothesis import strategies as st

QUIET = settings(
    settings.get_profile("default"),
    database=None,
    deadline=None,
    verbosity=Verbosity.quiet,
    suppress_health_check=list(HealthCheck),
)

_EXAMPLE_BYTES = 8192  # Hypothesis allows one example no more


def bytes_for(key: str, count: int = _EXAMPLE_BYTES) -> bytes:
    return hashlib.shake_128(key.encode()).digest(count)


_DIRECT: dict[st.SearchStrategy[Any], Callable[[io.BytesIO], Any]] = {}


def _up_to(most: int, source: io.BytesIO) -> int:
    bits = most.bit_length()
    while (number := int.from_bytes(source.read(-(-bits // 8))) % (1 << bits)) > most:
        pass
    return number


def direct_draw(key: str) -> st.DrawFn:
    """Draws from `integers`, `one_of` and `byte_strings`, and from no other strategy."""
    source = io.BytesIO(bytes_for(key))
    return cast(st.DrawFn, lambda strategy: _DIRECT[strategy](source))


@functools.cache
def integers(least: int, most: int) -> st.SearchStrategy[int]:
    """As st.integers, which takes longer to look up its own cache than to draw.

    It counts from 0, since older versions of Hypothesis cannot draw some other ranges from bytes.
    """
    from_zero = st.integers(0, most - least)
    strategy = from_zero.map(least.__add__) if least else from_zero
    _DIRECT[strategy] = lambda source: least + _up_to(most - least, source)
    return strategy


@functools.cache
def one_of(*numbers: int) -> st.SearchStrategy[int]:
    strategy = st.sampled_from(numbers)
    _DIRECT[strategy] = lambda source: numbers[_up_to(len(numbers) - 1, source)]
    return strategy


@functools.cache
def byte_strings(length: int) -> st.SearchStrategy[bytes]:
    strategy = st.binary(min_size=length, max_size=length)
    _DIRECT[strategy] = lambda source: source.read(length)
    return strategy


def happens(draw: st.DrawFn, probability: float) -> bool:
    """True with this probability. It shrinks to False."""
    return draw(integers(0, 255)) >= 256 * (1 - probability)
