"""Sums up the verdicts on all the properties, under one fault, in one mark."""

from collections.abc import Mapping

from crashtest.base.results import BROKEN, HELD, REFUSED
from crashtest.base.vocabulary import PROPERTIES

SOUND, LEAKS, MAY_LEAK, REFUSES, HARMED, UNKNOWN = "✓", "leaks", "leaks?", "refuses", "✗", "?"
SURVIVING = (SOUND, LEAKS, MAY_LEAK)  # no data was harmed; the best comes first
MEANINGS = {
    SOUND: "every property held",
    LEAKS: "a crash can leak the objects in flight, and does no other harm",
    MAY_LEAK: "no data was harmed, but leaks could not be judged",
    REFUSES: "it will not open a heap that was not closed cleanly",
    HARMED: "a property other than leak-free broke",
    UNKNOWN: "not every property was judged",
}


def mark(verdicts: Mapping[str, str]) -> str:
    not_held = {name: verdicts.get(name) for name in PROPERTIES if verdicts.get(name) != HELD}
    if not not_held:
        return SOUND
    if not_held == {"leak-free": BROKEN}:
        return LEAKS
    if any(found == BROKEN for name, found in not_held.items() if name != "leak-free"):
        return HARMED
    if not_held.get("recovers") == REFUSED:
        return REFUSES
    return MAY_LEAK if not_held.keys() <= {"leak-bounded", "leak-free"} else UNKNOWN
