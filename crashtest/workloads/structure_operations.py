"""Generates the workloads for a data structure, and proposes simpler operations when one fails.

An operation is a request such as "put k01 a". Operations come from the Hypothesis strategy that the
manifest names, or else from the key-value strategy here.
"""

import random
import runpy
from collections.abc import Callable
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.steps import MAX_OPERATION_BYTES, Kind, Operation, Step, Workload
from crashtest.config.manifest import Manifest
from crashtest.workloads.allocator_steps import QUIET, draw_schedule
from crashtest.workloads.hypothesis_shrinker import shrink_example

_DRAW_BYTES = 8192
_MOST_REFUSALS = 200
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


def _encoded(drawn: object) -> list[bytes]:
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


class OperationGenerator:
    def __init__(self, manifest: Manifest, seed: int, threads: int, most_steps: int) -> None:
        self._seed = seed
        self._threads = threads
        self._most_steps = most_steps
        self._drawn: list[object] = []

        @settings(QUIET)
        @given(strategy_of(manifest))
        def collect(drawn: object) -> None:
            self._drawn.append(drawn)

        self._collect = collect.hypothesis.fuzz_one_input  # type: ignore[attr-defined]

    def _draw(self, chance: random.Random) -> list[Operation]:
        for _ in range(_MOST_REFUSALS):
            self._drawn.clear()
            try:
                origin = self._collect(chance.randbytes(_DRAW_BYTES))
            except Exception as error:
                raise CannotTestError(f"the strategy of operations failed: {error!r}") from error
            if origin is not None and (encoded := _encoded(self._drawn[0])):
                return [Operation(data, origin) for data in encoded]
        raise CannotTestError("the strategy of operations gives none. Does it filter them all out?")

    def workload(self, number: int) -> tuple[Workload, tuple[Operation, ...]]:
        chance = random.Random(f"{self._seed}/{number}")
        length = chance.randint(1, self._most_steps) if number % 2 else self._most_steps
        threads = self._threads if chance.random() < 0.75 else 1
        steps: list[Step] = []
        operations: list[Operation] = []
        while len(steps) < length:
            if steps and chance.random() < _REOPEN_SHARE + _END_THREAD_SHARE * (threads > 1):
                steps.append(Step(chance.choice([Kind.REOPEN, *[Kind.END_THREAD] * (threads > 1)])))
            for operation in self._draw(chance):
                steps.append(Step(which=len(operations)))
                operations.append(operation)
        if threads > 1:
            steps = [draw_schedule(step, chance.getrandbits(16), threads) for step in steps]
        return tuple(steps[:length]), tuple(operations)


def simplify_operation(
    manifest: Manifest, operation: Operation, fails: Callable[[bytes], bool]
) -> None:
    """Call `fails` on ever simpler operations from the strategy that gave this one."""
    shrink_example(
        strategy_of(manifest), operation.origin, lambda drawn: any(map(fails, _encoded(drawn)))
    )
