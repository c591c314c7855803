"""The default operations of a structure: `put KEY VALUE`, `get KEY` and `delete KEY`."""

import random
from collections.abc import Callable, Iterable

from crashtest.base.steps import Operation

_POPULAR_KEYS = 8
_LONGEST_RUN = 24
_LETTERS = "abcdefgh"
_VERBS = (*["put"] * 7, *["delete"] * 5, *["get"] * 2)
_RUN_SHARE = 0.125  # a run of neighbouring keys splits or merges the nodes of a tree


class KeysAndValues:
    def __init__(self, keys: int) -> None:
        self.keys = keys
        self._digits = max(2, len(str(keys - 1)))

    def spelt(self, verb: str, numbers: Iterable[int], value: str = "a") -> list[Operation]:
        """One operation for each of these keys."""
        rest = f" {value}" if verb == "put" else ""
        texts = (f"{verb} k{number % self.keys:0{self._digits}}{rest}" for number in numbers)
        return [Operation(text.encode()) for text in texts]

    def _value(self, chance: random.Random) -> str:
        return chance.choice(_LETTERS) * chance.randint(1, chance.choice((16, 500)))

    def draw(self, key: str) -> list[Operation]:
        chance = random.Random(key)
        first = chance.randrange(self.keys)
        if chance.random() < _RUN_SHARE:
            run = range(first, first + chance.randint(1, _LONGEST_RUN))
            return self.spelt(chance.choice(("put", "delete")), run, self._value(chance))
        first = chance.choice((first % _POPULAR_KEYS, first, first))
        return self.spelt(chance.choice(_VERBS), [first], self._value(chance))

    def fillings(self, most: int, chance: random.Random) -> list[list[Operation]]:
        count = min(self.keys, most)
        rising = list(range(count))
        orders = (rising, chance.sample(rising, count), rising[::-1])
        puts = [self.spelt("put", order) for order in orders]
        return [
            *puts,
            [*puts[1], *self.spelt("delete", rising)],
            [*puts[0], *self.spelt("delete", orders[1])],
        ]

    def rival(self, operation: Operation, chance: random.Random) -> Operation:
        """An operation on the same key."""
        verb = chance.choice(("put", "put", "get", "get", "delete"))
        words = self.spelt(verb, [0], self._value(chance))[0].data.split()
        words[1:2] = operation.data.split()[1:2] or words[1:2]
        return Operation(b" ".join(words))

    def simplify(self, operation: Operation, fails: Callable[[bytes], bool]) -> None:
        from crashtest.workloads.hypothesis_shrinker import simplify_numbers

        verb, name, value, *_ = (*operation.data.decode(errors="replace").split(), "a", "a", "a")
        if not name[1:].isdecimal() or value[0] not in _LETTERS:  # a user has written it
            return

        def still_fails(numbers: list[int]) -> bool:
            key, letter, extra = numbers
            return fails(self.spelt(verb, [key], _LETTERS[letter] * (1 + extra))[0].data)

        simplify_numbers([int(name[1:]), _LETTERS.index(value[0]), len(value) - 1], still_fails)
