"""The public strategy keeps to its arguments, and Hypothesis shrinks its workloads well."""

import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from hypothesis.errors import InvalidArgument

from crashtest.base.steps import LARGEST, SIMPLEST, Kind, Step
from crashtest.strategies import workloads

SIZED = (Kind.ALLOC, Kind.REPLACE, Kind.SCRATCH, Kind.REALLOC, Kind.BATCH)


def smallest(strategy, condition):
    return find(strategy, condition, settings=settings(phases=[Phase.generate, Phase.shrink]))


@settings(max_examples=30)
@given(workloads(sizes=st.integers(600, 700), min_steps=3, max_steps=20, threads=2))
def test_a_workload_keeps_to_the_arguments(workload):
    assert 3 <= len(workload) <= 20
    for step in workload:
        assert step.thread < 2
        assert step.kind != Kind.FILL
        assert step.kind not in SIZED or 600 <= step.size <= 700
        assert all(a <= b <= c for a, b, c in zip(SIMPLEST, step, LARGEST, strict=True))


@settings(max_examples=12)
@given(workloads(min_steps=199, max_steps=200, threads=8))
def test_the_longest_workloads_pass_the_health_checks(workload):
    assert len(workload) >= 199


def test_a_size_shrinks_to_its_threshold():
    strategy = workloads(sizes=st.integers(1, 2000), max_steps=10)
    assert smallest(strategy, lambda steps: any(step.size >= 1000 for step in steps)) == (
        Step(Kind.ALLOC, 1000),
    )


def test_steps_that_do_not_matter_are_deleted():
    found = smallest(workloads(), lambda steps: any(step.kind == Kind.FREE for step in steps))
    assert found == (Step(Kind.ALLOC), Step(Kind.FREE))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_steps": 201}, "max_steps must be a whole number from 1 to 200"),
        ({"min_steps": 5, "max_steps": 4}, "min_steps must be a whole number from 1 to 4"),
        ({"threads": 0}, "threads must be"),
        ({"sizes": [64]}, "sizes must be a strategy"),
        ({"sizes": st.just(0)}, "each of sizes must be"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InvalidArgument, match=message):
        smallest(workloads(**arguments), bool)
