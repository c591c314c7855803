"""Generates the workloads for a data structure, and proposes simpler operations when one fails.

An operation is a request such as "put k01 a". Operations come from the Hypothesis strategy that the
manifest names, or else from the key-value strategy here.
"""

import itertools
import runpy
from collections.abc import Callable, Iterator
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.steps import MAX_OPERATION_BYTES, Kind, Operation, Step, Workload
from crashtest.config.manifest import Manifest
from crashtest.workloads.allocator_steps import (
    STEPS_PER_EXAMPLE,
    Abilities,
    draw_schedule,
    length_of,
)
from crashtest.workloads.drawing import QUIET, Drawer, byte_strings, happens
from crashtest.workloads.edge_values import draw_by_key
from crashtest.workloads.hypothesis_shrinker import shrink_example

_MOST_REFUSALS = 200
_CHECKPOINT_SHARE = 0.25
_REOPEN_SHARE = 0.02
_END_THREAD_SHARE = 0.03

_KEYS = st.one_of(st.integers(0, 7), st.integers(0, 63), st.integers(0, 63)).map("k{:02}".format)
_VALUES = st.builds(
    str.__mul__, st.sampled_from("abcdefgh"), st.one_of(st.integers(1, 16), st.integers(1, 500))
)
_PUT = st.builds("put {} {}".format, _KEYS, _VALUES)
_DELETE = st.builds("delete {}".format, _KEYS)


def _run_of(verb: str, start: int, count: int, value: str) -> list[str]:
    keys = (f"k{(start + offset) % 64:02}" for offset in range(count))
    return [f"put {key} {value}" if verb == "put" else f"delete {key}" for key in keys]


# Runs of neighbouring keys split and merge the nodes of a tree.
_RUN = st.builds(
    _run_of, st.sampled_from(["put", "delete"]), st.integers(0, 63), st.integers(1, 24), _VALUES
)
_CHOICES = (*[_PUT] * 7, *[_DELETE] * 5, *[st.builds("get {}".format, _KEYS)] * 2, _RUN, _RUN)
KEY_VALUE: st.SearchStrategy[object] = st.integers(0, len(_CHOICES) - 1).flatmap(
    _CHOICES.__getitem__
)


def _load(path: Path, name: str) -> st.SearchStrategy[object]:
    try:
        strategy = runpy.run_path(str(path)).get(name)
        if isinstance(strategy, st.SearchStrategy):
            strategy.validate()
    except (Exception, SystemExit) as error:
        raise CannotTestError(f"{path} cannot be loaded: {error!r}") from error
    if not isinstance(strategy, st.SearchStrategy):
        raise CannotTestError(f"{path} must set `{name}` to a Hypothesis strategy")
    return strategy


def strategy_of(manifest: Manifest) -> st.SearchStrategy[object]:
    return _load(manifest.operations, "operations") if manifest.operations else KEY_VALUE


def encode_operations(drawn: object) -> list[bytes]:
    encoded = []
    for item in drawn if isinstance(drawn, list) else [drawn]:
        if not isinstance(item, str | bytes):
            raise CannotTestError(
                f"an operation must be str or bytes, or a list of them, not {item!r:.100}"
            )
        encoded.append(item.encode(errors="surrogatepass") if isinstance(item, str) else item)
    if any(len(item) > MAX_OPERATION_BYTES for item in encoded):
        raise CannotTestError(f"an operation may have at most {MAX_OPERATION_BYTES:,} bytes")
    return encoded


@st.composite
def _thread_counts(draw: st.DrawFn, most: int) -> int:
    return most if happens(draw, 0.75) else 1


def _interlude(choices: bytes, threads: int, takes_checkpoints: bool) -> list[Step]:
    """Now and then a step that is no operation: a checkpoint, a reopening, or a thread's end."""
    if takes_checkpoints and choices[0] < 256 * _CHECKPOINT_SHARE:
        return [Step(Kind.CHECKPOINT)]
    share = _REOPEN_SHARE + _END_THREAD_SHARE * (threads > 1)
    if choices[0] < 256 * (1 - share):
        return []
    return [Step(Kind.END_THREAD if threads > 1 and choices[1] % 2 else Kind.REOPEN)]


class OperationGenerator:
    """Draws the search's workloads. Each operation is an example of its own, to shrink alone."""

    def __init__(
        self, manifest: Manifest, seed: int, abilities: Abilities, most_steps: int
    ) -> None:
        self._seed = seed
        self._threads = abilities.threads
        self._takes_checkpoints = abilities.allows(Kind.CHECKPOINT)
        self._most_steps = most_steps
        self._drawn: list[object] = []
        self._drawer = Drawer()
        self._origin = b""
        strategy = strategy_of(manifest)

        @settings(QUIET)
        @given(st.composite(lambda draw: draw_by_key(draw, strategy, self._origin))())
        def collect(drawn: object) -> None:
            self._drawn.append(drawn)

        self._collect = collect.hypothesis.fuzz_one_input  # type: ignore[attr-defined]

    def _draw(self, key: str) -> list[Operation]:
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

    def _choices(self, key: str, length: int) -> Iterator[bytes]:
        """Yield two bytes at a time, for the decisions that lie between the operations."""
        strategy = byte_strings(2 * min(length, STEPS_PER_EXAMPLE))
        for part in itertools.count():
            drawn = self._drawer.draw(strategy, f"{key}/{part}")
            yield from (drawn[start : start + 2] for start in range(0, len(drawn), 2))

    def workload(self, number: int) -> tuple[Workload, tuple[Operation, ...]]:
        key = f"{self._seed}/{number}"
        length = length_of(self._seed, number, self._most_steps)
        threads = self._drawer.draw(_thread_counts(self._threads), f"{key}/threads")
        choices = self._choices(f"{key}/choices", length)
        steps: list[Step] = []
        operations: list[Operation] = []
        while len(steps) < length:
            steps += _interlude(next(choices), threads, self._takes_checkpoints) if steps else []
            for operation in self._draw(f"{key}/{len(steps)}"):
                steps.append(Step(which=len(operations)))
                operations.append(operation)
        del steps[length:]
        if threads > 1:
            steps = [draw_schedule(step, int.from_bytes(next(choices)), threads) for step in steps]
        return tuple(steps), tuple(operations)


def simplify_operation(
    manifest: Manifest, operation: Operation, fails: Callable[[bytes], bool]
) -> None:
    """Call `fails` on ever simpler operations from the strategy that gave this one."""
    shrink_example(
        st.composite(draw_by_key)(strategy_of(manifest), operation.origin),
        b"",
        lambda drawn: any(map(fails, encode_operations(drawn))),
    )
