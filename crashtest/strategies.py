"""The Hypothesis strategy for an allocator's workloads, for use with `@given`.

@given(workloads(sizes=st.integers(600, 700), max_steps=20))
def test_the_class_boundary(crash, workload):
    crash.check("target.toml", workload=workload)
"""

import functools

from hypothesis import strategies as st
from hypothesis.errors import InvalidArgument

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, Workload
from crashtest.config.manifest import MAX_THREADS, Manifest
from crashtest.config.options import DEFAULT_STEPS
from crashtest.workloads.allocator_steps import STEPS_PER_EXAMPLE, Abilities, draw_workload

__all__ = ["workloads"]

# The strategy does not know its target. The engine turns a step that a target lacks into the
# nearest one that it has, such as a realloc into an allocation and a free.
_EVERY_FEATURE = (
    C.FEATURE_REALLOC | C.FEATURE_TRANSACTIONS | C.FEATURE_CHECKPOINTS | C.FEATURE_ABORT
)


@functools.cache
def _from_zero(most: int) -> st.SearchStrategy[int]:
    """st.integers takes longer to look up its own cache than to draw."""
    return st.integers(0, most)


class _HypothesisDraw:
    def __init__(self, draw: st.DrawFn) -> None:
        self._draw = draw

    def integer(self, least: int, most: int) -> int:
        return least + self._draw(_from_zero(most - least))

    def byte_string(self, length: int) -> bytes:
        return self._draw(st.binary(min_size=length, max_size=length))


@st.composite
def _workloads(
    draw: st.DrawFn,
    abilities: Abilities,
    least: int,
    most: int,
    sizes: st.SearchStrategy[int] | None,
) -> Workload:
    draw_size = None if sizes is None else functools.partial(draw, sizes)
    return draw_workload(_HypothesisDraw(draw), abilities, least, most, draw_size)


def _within(name: str, value: object, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise InvalidArgument(
            f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}"
        )
    return value


def _checked_size(size: object) -> int:
    return _within("each of sizes", size, 1, LARGEST.size)


def workloads(
    *,
    sizes: st.SearchStrategy[int] | None = None,
    min_steps: int = 1,
    max_steps: int = DEFAULT_STEPS,
    threads: int = 1,
) -> st.SearchStrategy[Workload]:
    """Workloads for `crash.check(target, workload=...)`, as the built-in search draws them.

    A workload is a tuple of `min_steps` to `max_steps` steps, at most 200, on up to `threads`
    threads. Two workloads can be joined with `+`. With `sizes`, the size in bytes of every object
    that a step asks for comes from that strategy.
    """
    _within("max_steps", max_steps, 1, STEPS_PER_EXAMPLE)
    _within("min_steps", min_steps, 1, max_steps)
    _within("threads", threads, 1, MAX_THREADS)
    if sizes is not None and not isinstance(sizes, st.SearchStrategy):
        raise InvalidArgument(f"sizes must be a strategy, such as st.just(64), not {sizes!r}")
    abilities = Abilities(_EVERY_FEATURE, True, threads, Manifest.heap_size)
    checked = None if sizes is None else sizes.map(_checked_size)
    return _workloads(abilities, min_steps, max_steps, checked)
