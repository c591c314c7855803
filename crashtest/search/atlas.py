"""Keeps what the search knows of the target's landmarks, and the workloads that first reached them.

A landmark is one thing that a run did, such as taking a branch, and a stretch is the part of a
trace from one operation to the next. The engine's landmarks.h says more.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from crashtest.workloads.variations import Example

_MOST_LANDMARKS = 1 << 18  # beyond this the minor ones are forgotten, so that memory stays level
_MOST_KEPT = 600
_RECENT = 12
_MAJOR_WORTH = 16


@dataclass(frozen=True)
class _Kept:
    example: Example
    weight: float


class Atlas:
    def __init__(self, chance: random.Random) -> None:
        self._chance = chance
        self._counts: Counter[int] = Counter()  # of the workloads that reached each landmark
        self._crashed: set[int] = set()
        self._major: list[_Kept] = []
        self._minor: list[_Kept] = []

    def add(self, example: Example, landmarks: Mapping[int, int], work: int) -> bool:
        """Keep a workload if it did anything new. Returns whether that was more than minor."""
        new = [key for key in landmarks if key not in self._counts]
        self._counts.update(landmarks.keys())
        is_major = any(not key % 2 for key in new)
        if new:
            kept = self._major if is_major else self._minor
            kept.append(_Kept(example, 1 / (work + 1)))
            if len(kept) > _MOST_KEPT:
                del kept[self._chance.randrange(_MOST_KEPT // 2)]
        if len(self._counts) > _MOST_LANDMARKS:
            self._counts = Counter({key: n for key, n in self._counts.items() if not key % 2})
            self._crashed.clear()
        return is_major

    def choose(self) -> Example:
        """A workload to vary. The newest and the cheapest are the likeliest."""
        chance = self._chance
        kept = self._minor if self._minor and chance.random() < 0.3 else self._major or self._minor
        few = chance.choices(kept[-_RECENT:] if chance.random() < 0.35 else kept, k=4)
        return chance.choices(few, [each.weight for each in few])[0].example

    def rarities(self, landmarks: Mapping[int, int]) -> dict[int, float]:
        """How much each stretch is worth crashing, by its landmarks that have not been crashed."""
        worth: dict[int, float] = defaultdict(float)
        for key in landmarks.keys() - self._crashed:
            worth[landmarks[key]] += (1 if key % 2 else _MAJOR_WORTH) / (self._counts[key] or 1)
        return worth

    def note_crashed(self, landmarks: Mapping[int, int], stretches: Collection[int] = ()) -> None:
        """In these stretches, or with none in all."""
        self._crashed.update(
            key for key, stretch in landmarks.items() if not stretches or stretch in stretches
        )

    def crash_again(self) -> None:
        """Having been crashed once proves nothing of a landmark, so each gets further turns."""
        self._crashed.clear()
