"""Draws a structure's operations from the Hypothesis strategy that its manifest names."""

import random
import runpy
from collections.abc import Callable, Sequence
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.steps import Operation, encode_operations
from crashtest.workloads.edge_values import draw_by_key
from crashtest.workloads.hypothesis_shrinker import QUIET, shrink_example

_MOST_REFUSALS = 200
_MOST_COMPARED = 64


def _load(path: Path) -> st.SearchStrategy[object]:
    try:
        strategy = runpy.run_path(str(path)).get("operations")
        if isinstance(strategy, st.SearchStrategy):
            strategy.validate()
    except (Exception, SystemExit) as error:
        raise CannotTestError(f"{path} cannot be loaded: {error!r}") from error
    if not isinstance(strategy, st.SearchStrategy):
        raise CannotTestError(f"{path} must set `operations` to a Hypothesis strategy")
    return strategy


class UsersOperations:
    """Each operation is an example of its own, so that it can be shrunk alone."""

    def __init__(self, path: Path) -> None:
        self._strategy = strategy = _load(path)
        self._drawn: list[object] = []
        self._origin = b""

        @settings(QUIET)
        @given(st.composite(lambda draw: draw_by_key(draw, strategy, self._origin))())
        def collect(drawn: object) -> None:
            self._drawn.append(drawn)

        self._collect = collect.hypothesis.fuzz_one_input  # type: ignore[attr-defined]

    def draw(self, key: str) -> list[Operation]:
        for attempt in range(_MOST_REFUSALS):
            self._drawn.clear()
            self._origin = f"{key}/{attempt}".encode()
            try:
                self._collect(b"")
            except Exception as error:
                raise CannotTestError(f"the strategy of operations failed: {error!r}") from error
            if self._drawn and (encoded := encode_operations(self._drawn[0])):
                return [Operation(data, self._origin) for data in encoded]
        raise CannotTestError("the strategy of operations gives none. Does it filter them all out?")

    def fillings(self, most: int, chance: random.Random) -> list[list[Operation]]:
        """Nothing tells which operations add to the structure."""
        return []

    def rival(
        self, operation: Operation, others: Sequence[Operation], chance: random.Random
    ) -> Operation:
        """The same operation, or another that shares a word with it, which may be its key.

        The first word is taken for a verb. None is made up, since the strategy may not allow it.
        """
        words = set(operation.data.split()[1:])
        some = chance.sample(others, min(len(others), _MOST_COMPARED))
        alike = [other for other in some if not words.isdisjoint(other.data.split()[1:])]
        return chance.choice(alike) if alike and chance.random() < 0.7 else operation

    def simplify(self, operation: Operation, fails: Callable[[bytes], bool]) -> None:
        if operation.origin:
            shrink_example(
                st.composite(draw_by_key)(self._strategy, operation.origin),
                b"",
                lambda drawn: any(map(fails, encode_operations(drawn))),
            )
