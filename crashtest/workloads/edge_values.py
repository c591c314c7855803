"""Draws from a user's strategy so that its edge values come often, as they do under `@given`.

Hypothesis builds every example from five kinds of choice, and asks a *provider* for each. The one
that reads bytes is uniform, so it never gives 0 from a wide range. The one behind `@given` also
takes constants from whatever modules are loaded, so no two processes need agree. This one depends
on its *origin* alone: a key, and the choices of another example from which it may borrow.
"""

import marshal
import math
import random
import struct
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from hypothesis import strategies as st
from hypothesis.control import current_build_context
from hypothesis.internal.conjecture.providers import PrimitiveProvider
from hypothesis.internal.intervalsets import IntervalSet

Example = TypeVar("Example")
Value = TypeVar("Value", int, str, bytes)
Choices = dict[tuple[object, ...], list[Any]]  # the values drawn under each set of constraints

_SIMPLEST_SHARE = 0.03  # of the examples: every choice is the simplest
_LONG_SHARE = 0.06  # of the examples: one list goes on for longer
_LONG_CHOICES = 200
_BORROWED_SHARE = 0.8  # of the choices that can be borrowed
_FEW_VALUES = 16  # in a range that picks one of some alternatives, each must be as likely
_NARROW_VALUES = 256
_UNBOUNDED = 1 << 128
_USUAL_LENGTH = 5
_LONGEST = 2048  # an example may hold 8 KiB in all
_ODD_CHARACTERS = "\0\n\t\r \"'\\%/0\x7f\x80\xff\u0100\ufeff\U0010ffff"
_ODD_FLOATS = (
    *(0.0, 0.1, 0.5, 1.0, 2.0**24, 2.0**53, 2.0**63, math.ulp(0), math.inf),
    *(sys.float_info.epsilon, sys.float_info.min, sys.float_info.max),
)


def _signed(value: float) -> tuple[float, float]:
    """For comparing, so that -0.0 is less than 0.0."""
    return value, math.copysign(1, value)


class _Provider(PrimitiveProvider):
    lifetime = "test_case"

    def __init__(self, origin: bytes, made: Choices) -> None:
        super().__init__(None)
        key, _, lent = origin.partition(b"\0")
        self._lent: Choices = marshal.loads(lent) if lent else {}
        self._made = made
        self._has_chosen = False
        self._chance = chance = random.Random(key)
        self._is_simplest = chance.random() < _SIMPLEST_SHARE
        self._eager_choices = 0
        if chance.random() < _LONG_SHARE:
            self._eager_choices = chance.randint(1, _LONG_CHOICES)
        self._integers: list[int] = []

    def _choose(self, constraints: tuple[object, ...], anew: Callable[[], Value]) -> Value:
        """The nth choice under some constraints may borrow the other example's nth. The very first
        choice does not, since it usually picks the verb."""
        made, lent = self._made.setdefault(constraints, []), self._lent.get(constraints, [])
        may_borrow = self._has_chosen and len(made) < len(lent)
        borrows = may_borrow and self._chance.random() < _BORROWED_SHARE
        value: Value = lent[len(made)] if borrows else anew()
        made.append(value)
        self._has_chosen = True
        return value

    def draw_boolean(self, p: float = 0.5) -> bool:
        """A list asks before each element whether it goes on, and mostly expects to."""
        self._has_chosen = True
        if self._is_simplest or not 0 < p < 1:
            return p >= 1
        if self._eager_choices and p > 0.5:
            self._eager_choices -= 1
            return True
        return self._chance.random() < p

    def _integer(self, least: int, most: int, simplest: int) -> int:
        chance, count = self._chance, most - least + 1
        lot = chance.random()
        if count <= _FEW_VALUES or lot < (0.85 if count <= _NARROW_VALUES else 0.3):
            return chance.randint(least, most)
        bits = chance.randint(0, chance.choice((8, 16, 64, count.bit_length())))
        if lot > 0.78:
            near = [least, most, simplest] * 3 + [least + 1, most - 1, simplest + 1, simplest - 1]
        elif lot > 0.68:
            power = 1 << chance.choice((bits, bits // 8 * 8, bits | 7))
            near = [sign * power + step for sign in (1, -1) for step in (-1, 0, 1)]
        elif lot > 0.6 and self._integers:
            near = self._integers
        else:
            distance = chance.getrandbits(bits)
            near = [simplest + distance, simplest - distance]
        allowed = [value for value in near if least <= value <= most]
        return chance.choice(allowed) if allowed else chance.randint(least, most)

    def draw_integer(
        self,
        min_value: int | None = None,
        max_value: int | None = None,
        *,
        weights: dict[int, float] | None = None,
        shrink_towards: int = 0,
    ) -> int:
        least = min(max_value or 0, 0) - _UNBOUNDED if min_value is None else min_value
        most = max(least, 0) + _UNBOUNDED if max_value is None else max_value
        simplest = min(max(shrink_towards, least), most)

        def anew() -> int:
            return simplest if self._is_simplest else self._integer(least, most, simplest)

        if most - least < _FEW_VALUES:
            self._has_chosen = True
            return anew()
        self._integers.append(self._choose(("integer", least, most), anew))
        return self._integers[-1]

    def draw_float(
        self,
        *,
        min_value: float = -math.inf,
        max_value: float = math.inf,
        allow_nan: bool = True,
        smallest_nonzero_magnitude: float,
    ) -> float:
        def is_allowed(value: float) -> bool:
            if math.isnan(value):
                return allow_nan
            is_too_small = 0 < abs(value) < smallest_nonzero_magnitude
            return _signed(min_value) <= _signed(value) <= _signed(max_value) and not is_too_small

        self._has_chosen = True
        chance = self._chance
        bounds = [min_value, max_value]
        edges = [*bounds, *bounds, *map(math.nextafter, bounds, bounds[::-1]), 0.0, -0.0, math.nan]
        share = chance.random()
        between = [min_value * share + max_value * (1 - share)]
        choices = (
            edges,
            [sign * odd for odd in _ODD_FLOATS for sign in (1, -1)],
            [float(chance.randint(-1000, 1000)), chance.uniform(-1000, 1000)],
            list(struct.unpack("d", chance.randbytes(8))),
            between if math.isfinite(between[0]) else [],
        )
        for near in ([0.0] if self._is_simplest else chance.choice(choices), choices[-1], edges):
            if allowed := list(filter(is_allowed, near)):
                return chance.choice(allowed)
        return min_value

    def _length(self, least: int, most: int) -> int:
        lot = self._chance.random()
        longest = max(least, min(most, _LONGEST))
        if self._is_simplest or lot < 0.1:
            return least
        if lot < 0.2:
            return longest if longest == most else self._integer(least, longest, least)
        if lot < 0.3:
            return self._integer(least, longest, least)
        return min(most, least + round(self._chance.expovariate(1 / _USUAL_LENGTH)))

    def _character(self, intervals: IntervalSet) -> str:
        chance = self._chance
        lot, odd = chance.random(), chance.choice(_ODD_CHARACTERS)
        if lot < 0.1 and ord(odd) in intervals:
            return odd
        count = len(intervals) if lot > 0.85 else min(len(intervals), 128)
        return chr(intervals[chance.randrange(count)])

    def _string(self, intervals: IntervalSet, least: int, most: int) -> str:
        length = self._length(least, most) if len(intervals) else 0
        if length and self._chance.random() < 0.1:
            return self._character(intervals) * length
        return "".join(self._character(intervals) for _ in range(length))

    def draw_string(
        self, intervals: IntervalSet, *, min_size: int = 0, max_size: int = sys.maxsize
    ) -> str:
        constraints = ("string", hash(tuple(intervals.intervals)), min_size, max_size)
        return self._choose(constraints, lambda: self._string(intervals, min_size, max_size))

    def _bytes(self, least: int, most: int) -> bytes:
        length = self._length(least, most)
        if self._is_simplest or self._chance.random() < 0.2:
            return self._chance.choice((b"\0", b"\xff")) * length
        return self._chance.randbytes(length)

    def draw_bytes(self, min_size: int = 0, max_size: int = sys.maxsize) -> bytes:
        return self._choose(("bytes", min_size, max_size), lambda: self._bytes(min_size, max_size))


def origin_of(key: str, lent: Choices | None = None) -> bytes:
    """It holds the lent values themselves, and not their origin, so no chain of loans builds up."""
    return key.encode() + (b"\0" + marshal.dumps(lent, 2) if lent else b"")


def draw_by_key(
    draw: st.DrawFn,
    strategy: st.SearchStrategy[Example],
    origin: bytes,
    made: Choices | None = None,
) -> Example:
    """Hypothesis records the choices as usual, so it can shrink the example afterwards. Those that
    another example could borrow are also put in `made`.

    Hypothesis has no public way to change the provider for one draw.
    """
    data: Any = current_build_context().data
    usual, data.provider = data.provider, _Provider(origin, {} if made is None else made)
    try:
        return draw(strategy)
    finally:
        data.provider = usual
