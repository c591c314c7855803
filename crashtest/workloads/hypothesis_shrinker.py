"""Uses Hypothesis's shrinker to propose simpler forms of a failing workload or operation.

Hypothesis shrinks only failures that it found itself or has in its database. So the failing example
is put in a database of its own, from which the shrinker starts. The caller's `fails` function tries
each proposal, and must remember the best one.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable
from typing import TypeVar

from hypothesis import HealthCheck, Phase, Verbosity, given, settings
from hypothesis import strategies as st
from hypothesis.database import ExampleDatabase

from crashtest.base.steps import SIMPLEST, Step, Workload

QUIET = settings(
    settings.get_profile("default"),
    database=None,
    deadline=None,
    verbosity=Verbosity.quiet,
    suppress_health_check=list(HealthCheck),
)
_MOST_CALLS = 1000

Example = TypeVar("Example")


class _StillFailsError(Exception):
    pass


class _EnoughError(BaseException):
    """Stops the shrinker. Hypothesis does not take a BaseException for a failure of the test."""


class _OneExample(ExampleDatabase):
    """A database that keeps only the first example saved, which is the one to start from."""

    def __init__(self) -> None:
        super().__init__()
        self._saved: tuple[bytes, bytes] | None = None

    def save(self, key: bytes, value: bytes) -> None:
        self._saved = self._saved or (key, value)

    def fetch(self, key: bytes) -> Iterable[bytes]:
        return [self._saved[1]] if self._saved and key == self._saved[0] else []

    def delete(self, key: bytes, value: bytes) -> None:
        pass


def _no_larger(draw: st.DrawFn, value: int, least: int) -> int:
    """Draw a number from `least` to `value`. If every input byte is 0xff, it is `value` itself."""
    room = value - least
    return least + min(room, draw(st.integers(0, (1 << room.bit_length()) - 1))) if room else least


@st.composite
def _simpler_than(draw: st.DrawFn, workload: Workload, has_operations: bool) -> Workload:
    """A step that only applies an operation has nothing to simplify, and draws cost time."""
    steps = []
    for step in workload:
        if has_operations and step == Step(which=step.which):
            steps.append(step)
            continue
        present = _no_larger(draw, 1, 0)
        kind = step.kind if _no_larger(draw, int(step.kind != SIMPLEST.kind), 0) else SIMPLEST.kind
        fields = [_no_larger(draw, *pair) for pair in zip(step[1:], SIMPLEST[1:], strict=True)]
        steps += [Step(kind, *fields)] * present
    return tuple(steps)


def shrink_example(
    strategy: st.SearchStrategy[Example], origin: bytes, fails: Callable[[Example], bool]
) -> None:
    """Call `fails` on the example that `origin` draws, then on ever simpler ones. It must give the
    same answer twice."""
    calls = itertools.count()

    @settings(QUIET, database=_OneExample(), phases=[Phase.reuse, Phase.shrink], derandomize=False)
    @given(strategy)
    def passes(candidate: Example) -> None:
        if next(calls) > _MOST_CALLS:
            raise _EnoughError
        if fails(candidate):
            raise _StillFailsError

    with contextlib.suppress(_StillFailsError):
        passes.hypothesis.fuzz_one_input(origin)  # type: ignore[attr-defined]
        return
    with contextlib.suppress(_StillFailsError, _EnoughError):
        passes()


def _shrink_largest(
    strategy: st.SearchStrategy[Example], draws: int, fails: Callable[[Example], bool]
) -> None:
    """Start from the example in which each of so many draws by `_no_larger` gives its limit."""
    shrink_example(strategy, b"\xff" * 4 * draws, fails)


def simplify(
    workload: Workload, fails: Callable[[Workload], bool], has_operations: bool = False
) -> None:
    draws = len(SIMPLEST) * (len(workload) + 1)
    _shrink_largest(_simpler_than(workload, has_operations), draws, fails)


def simplify_numbers(numbers: list[int], fails: Callable[[list[int]], bool]) -> None:
    smaller = st.composite(lambda draw: [_no_larger(draw, number, 0) for number in numbers])
    _shrink_largest(smaller(), len(numbers), fails)
