"""Finds the stores to the heap that a search never ran, and ranks them with the flushes and fences.

Code that never ran does not show where it would store. So a store is judged by its neighbours. It
counts if its function is known to store to the heap or to flush. It does not if its function, or
failing that its file, has only ever stored elsewhere. A call of a function that was seen to store
to the heap counts as a store too.
"""

import enum
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping

from crashtest.base.coverage import Place
from crashtest.base.directories import NATIVE
from crashtest.base.records import C
from crashtest.building.contents import Use
from crashtest.explaining.call_path_counts import SiteUses
from crashtest.explaining.source_lines import Line, resolve_frames


class _Doubt(enum.IntEnum):
    """How far a place is from being a sure change of the heap. The least come first."""

    NONE = enum.auto()
    ONLY_A_CALL = enum.auto()
    MAY_BE_ELSEWHERE = enum.auto()


def is_users(line: Line) -> bool:
    return bool(line.number) and not line.is_system and not line.path.startswith(f"{NATIVE}/")


def _scopes(lines: Iterable[Line]) -> set[tuple[str, str]]:
    return {(line.path, line.function) for line in lines}


class Ranking:
    """`uses` are those of all the libraries, with frames and functions as a trace has them."""

    def __init__(self, uses: list[Use], has_run: Callable[[int], bool], traced: SiteUses) -> None:
        self._uses = [use for use in uses if not use.is_private]
        self._has_run = has_run
        paths = list(traced.workloads())
        frames = {use.frame for use in self._uses}.union(*(frames for _, frames in paths))
        resolved = resolve_frames(traced.modules, frames)
        own = {line: is_users(line) for line in set().union(*resolved.values())}
        self._lines = {frame: list(filter(own.get, lines)) for frame, lines in resolved.items()}
        self._heap_stores = [frames for kind, frames in paths if kind == C.EVENT_STORE]

    def _reachable_lines(self) -> set[Line]:
        """Those in the functions that ran, and in all that these could have called directly."""
        callees = defaultdict(set)
        for use in self._uses:
            if use.callee:
                callees[use.function].add(use.callee)
        waiting = list({use.function for use in self._uses if self._has_run(use.frame)})
        functions = set()
        while waiting:
            functions.add(function := waiting.pop())
            waiting += callees.pop(function, ())
        uses = (use for use in self._uses if use.function in functions)
        return {line for use in uses for line in self._lines[use.frame]}

    def _stores(self, persisting: Iterable[Line]) -> Iterable[tuple[Line, _Doubt]]:
        """A line that is inlined in several places is missed only where its caller is."""
        lines = self._lines
        function_at = {use.frame: use.function for use in self._uses}
        leading = {frame for frames in self._heap_stores for frame in frames}
        storing_functions = {function_at[frame] for frame in leading if frame in function_at}
        stores = [use for use in self._uses if use.event == C.EVENT_STORE]
        calls = [use for use in self._uses if use.callee in storing_functions]
        ran = {use.frame for use in (*stores, *calls) if self._has_run(use.frame)}
        ran_lines = {line for frame in ran | leading for line in lines[frame]}
        stacks = ([line for frame in path for line in lines[frame]] for path in self._heap_stores)
        innermost = [line for stack in stacks for line in stack[:1]]
        sure = _scopes([*innermost, *persisting])
        elsewhere = _scopes(
            line for use in stores if use.frame in ran for line in lines[use.frame][:1]
        )
        files_elsewhere = {path for path, _ in elsewhere} - {path for path, _ in sure}
        for use in (*stores, *calls):
            stack = lines[use.frame]
            missed = next((line for line in stack if line not in ran_lines), None)
            if missed is None:
                continue
            scope = stack[0].path, stack[0].function
            if use.callee:
                yield missed, _Doubt.ONLY_A_CALL
            elif scope in sure:
                yield missed, _Doubt.NONE
            elif scope not in elsewhere and stack[0].path not in files_elsewhere:
                yield missed, _Doubt.MAY_BE_ELSEWHERE

    def places(self, flushes: Mapping[tuple[Line, str], bool]) -> list[Place]:
        """The most telling first. `flushes` says whether each line's flush or fence ran.

        What the adapter has no direct way to reach comes last. Among equals, functions take turns.
        """
        doubts = {key: _Doubt.NONE for key, ran in flushes.items() if not ran}
        for line, doubt in self._stores(line for line, _ in flushes):
            doubts[line, "store"] = min(doubt, doubts.get((line, "store"), doubt))
        reachable = self._reachable_lines()
        turns: Counter[tuple[str, str, _Doubt]] = Counter()
        ranks: dict[Place, tuple[bool, _Doubt, int]] = {}
        for line, kind in sorted(doubts, key=lambda key: (key[0].path, key[0].number, key[1])):
            doubt = doubts[line, kind]
            turns[line.path, line.function, doubt] += 1
            rank = line not in reachable, doubt, turns[line.path, line.function, doubt]
            ranks.setdefault(Place(line.path, line.number, kind, line.function), rank)
        return sorted(ranks, key=ranks.__getitem__)
