"""The names of the faults and properties, and how a user's spelling is matched to a name.

A name's position is its number in seeds, so the order must not change.
"""

import re
from collections.abc import Iterable, Sequence

from crashtest.base.errors import unknown
from crashtest.base.faults import TRAITS

FAULTS = tuple(TRAITS)
PROPERTIES = ("recovers", "durable", "disjoint", "leak-bounded", "leak-free")
PERIODS = ("creation", "steps", "close", "recovery")  # users know them as the phases of --crash-in
COMPARED_FAULTS = FAULTS[:-1]  # `compare` has disk only where it is asked for, or promised
DEFAULT_FAULTS = ("restart", "kill", "evict")


def normalise(name: str) -> str:
    return re.sub(r"[\s_-]+", "-", name.strip().lower())


def choose(kind: str, name: str, choices: Sequence[str]) -> str:
    """The choice that `name` spells, in any case and with any separator."""
    for choice in choices:
        if normalise(choice) == normalise(name):
            return choice
    raise unknown(kind, name, choices)


def choose_all(kind: str, names: Iterable[str], choices: Sequence[str]) -> tuple[str, ...]:
    chosen = {choose(kind, name, choices) for name in names}
    return tuple(choice for choice in choices if choice in chosen)


def property_mask(properties: Iterable[str]) -> int:
    return sum(1 << PROPERTIES.index(name) for name in set(properties))


def properties_in(mask: int) -> set[str]:
    return {name for number, name in enumerate(PROPERTIES) if mask >> number & 1}
