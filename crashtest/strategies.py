"""The Hypothesis strategy for an allocator's workloads, for use with `@given`.

@given(workloads(sizes=st.integers(600, 700), max_steps=20))
def test_the_class_boundary(crash, workload):
    crash.check("target.toml", workload=workload)
"""

from hypothesis import strategies as st
from hypothesis.errors import InvalidArgument

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, Workload
from crashtest.config.manifest import MAX_THREADS, Manifest
from crashtest.config.options import DEFAULT_STEPS
from crashtest.workloads.allocator_steps import STEPS_PER_EXAMPLE, Abilities, allocator_workloads

__all__ = ["workloads"]

# The strategy does not know its target. The engine turns a step that a target lacks into the
# nearest one that it has, such as a realloc into an allocation and a free.
_EVERY_FEATURE = (
    C.FEATURE_REALLOC | C.FEATURE_TRANSACTIONS | C.FEATURE_CHECKPOINTS | C.FEATURE_ABORT
)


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
    return allocator_workloads(abilities, min_steps, max_steps, checked)
