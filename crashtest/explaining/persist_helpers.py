"""Guesses which of a target's functions are mere wrappers around a flush or a fence.

Most targets flush through a helper such as persist(). Naming the line inside that helper would tell
the reader nothing, so reports name the line that called it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable

from crashtest.base.records import C
from crashtest.explaining.source_lines import Line

PERSISTING = (C.EVENT_CLWB, C.EVENT_CLFLUSH, C.EVENT_SYNC, C.EVENT_STRAY_FLUSH, C.EVENT_FENCE)
_HELPER_NAME = re.compile(
    r"persist|flush|fence|drain|clwb|barrier|pwb|sync|write_?back|durable|pmem_", re.IGNORECASE
)


class Helpers:
    """The functions that are taken to be persist helpers.

    A helper stores nothing to the heap. It also holds the flush or fence instruction itself, or has
    a name that suggests persisting. A function that meets only one of those two tests is not a
    helper if it persists from several lines.
    """

    def __init__(self, uses: Iterable[tuple[int, list[Line]]]) -> None:
        """Each use is a kind of event, and the calls that led to it, innermost first."""
        storing: set[str] = set()
        innermost = set()
        ways: dict[tuple[str, bool], set[int]] = defaultdict(set)
        for kind, stack in uses:
            if kind == C.EVENT_STORE:
                storing.update(line.function for line in stack)
            elif kind in PERSISTING:
                innermost.add(stack[0].function)
                for line in stack:
                    ways[line.function, kind == C.EVENT_FENCE].add(line.number)
        busy = {function for (function, _), numbers in ways.items() if len(numbers) > 1}
        named = {function for function, _ in ways if _HELPER_NAME.search(function)}
        functions = ((named & innermost) | ((named | innermost) - busy)) - storing
        self._functions = {name for name in functions if name and not name.startswith("ct_")}

    def __contains__(self, line: Line) -> bool:
        return line.is_system or line.function in self._functions

    def caller(self, stack: list[Line]) -> Line:
        return next((line for line in stack if line not in self), stack[-1])
