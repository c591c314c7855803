"""Chooses sizes for the search's variations of a workload.

The best ones are hints from the engine: numbers that the target compared something with.
"""

import array
import random
from collections import deque

_MOST_PER_COMPARISON = 6
_LARGEST_BYTES = 1 << 30  # more would pass the limit on what one workload may write
_NUDGES = (0, 0, 0, 0, 1, 1, -1, 8, 16, 64, -8, -16, -24, -32, -64)  # for headers and rounding
_SWEPT_NUDGES = (0, 1, -1, -8, -16, -32, -64)


class Sizes:
    def __init__(self, largest: int, chance: random.Random) -> None:
        self.largest = min(largest, _LARGEST_BYTES)
        self._chance = chance
        self._hints: dict[int, list[int]] = {}  # by comparison
        self._comparisons: list[int] = []
        self._untried: deque[int] = deque()
        self._swept: set[int] = set()

    def learn(self, hints: bytes) -> None:
        numbers = array.array("I", hints)
        for comparison, size in zip(numbers[::2], numbers[1::2], strict=True):
            known = self._hints.get(comparison)
            if known is None:
                known = self._hints[comparison] = []
                self._comparisons.append(comparison)
            if size in known:
                continue
            is_about_size = comparison % 2
            if (is_about_size or not known) and len(known) < _MOST_PER_COMPARISON:
                self._sweep(size, _SWEPT_NUDGES[:3] if is_about_size else _SWEPT_NUDGES)
            known.append(size)
            del known[:-_MOST_PER_COMPARISON]

    def _sweep(self, size: int, nudges: tuple[int, ...]) -> None:
        for nudged in (self._fit(size + nudge) for nudge in nudges):
            if nudged not in self._swept:
                self._swept.add(nudged)
                self._untried.append(nudged)

    def take_untried(self, count: int) -> list[int]:
        """Sizes near new hints. Each is given out once."""
        return [self._untried.popleft() for _ in range(min(count, len(self._untried)))]

    def _fit(self, size: float) -> int:
        return max(1, min(int(size), self.largest))

    def _hinted(self) -> int:
        """Of a few comparisons, that with the fewest values wins: it is likely to be a constant."""
        comparisons = self._chance.choices(self._comparisons, k=5)
        values = min(map(self._hints.__getitem__, comparisons), key=len)
        return self._chance.choice(values) + self._chance.choice(_NUDGES)

    def small(self) -> int:
        return self._fit(2 ** self._chance.triangular(2, 10, 4))

    def large(self) -> int:
        """A sizeable part of the heap."""
        return self._fit(self.largest * 2 ** self._chance.triangular(-7, 0, -1.5))

    def any(self) -> int:
        chance = self._chance
        lot = chance.random()
        if lot < 0.4 and self._comparisons:
            return self._fit(self._hinted())
        if lot < 0.55:
            power = 1 << chance.randrange(3, self.largest.bit_length())
            return self._fit(power + chance.choice(_NUDGES) + chance.choice((0, 0, 1)))
        if lot < 0.78:
            return self.large()
        return self.small() if lot < 0.86 else self._fit(self.largest ** chance.random())
