"""Draws a structure's operations from the Hypothesis strategy that its manifest names."""

import random
import runpy
from collections.abc import Callable
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.steps import Operation, encode_operations
from crashtest.workloads.edge_values import Choices, draw_by_key, origin_of
from crashtest.workloads.hypothesis_shrinker import QUIET, shrink_example

_MOST_REFUSALS = 200
_MOST_RIVAL_TRIES = 8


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
        self._made: Choices = {}

        @settings(QUIET)
        @given(st.composite(lambda draw: draw_by_key(draw, strategy, self._origin, self._made))())
        def collect(drawn: object) -> None:
            self._drawn.append(drawn)

        self._collect = collect.hypothesis.fuzz_one_input  # type: ignore[attr-defined]

    def _example(self, origin: bytes) -> tuple[list[Operation], Choices]:
        """It has no operations if the strategy refused it."""
        self._drawn.clear()
        self._origin, self._made = origin, {}
        try:
            self._collect(b"")
        except Exception as error:
            raise CannotTestError(f"the strategy of operations failed: {error!r}") from error
        encoded = encode_operations(self._drawn[0]) if self._drawn else []
        return [Operation(data, origin) for data in encoded], self._made

    def draw(self, key: str) -> list[Operation]:
        for attempt in range(_MOST_REFUSALS):
            if operations := self._example(origin_of(f"{key}/{attempt}"))[0]:
                return operations
        raise CannotTestError("the strategy of operations gives none. Does it filter them all out?")

    def fillings(self, most: int, chance: random.Random) -> list[list[Operation]]:
        """Nothing tells which operations add to the structure."""
        return []

    def rival(self, operation: Operation, chance: random.Random) -> Operation:
        """One that the strategy draws with many of this one's choices, and so often with its key.

        Of a list, it is the one in the same place, since that borrows from this one.
        """
        if not operation.origin:
            return operation
        models, lent = self._example(operation.origin)
        place = models.index(operation) if operation in models else 0
        for _ in range(_MOST_RIVAL_TRIES):
            drawn, _ = self._example(origin_of(f"{chance.getrandbits(64):x}", lent))
            if len(drawn) > place:
                return drawn[place]
        return operation

    def simplify(self, operation: Operation, fails: Callable[[bytes], bool]) -> None:
        if operation.origin:
            shrink_example(
                st.composite(draw_by_key)(self._strategy, operation.origin),
                b"",
                lambda drawn: any(map(fails, encode_operations(drawn))),
            )
