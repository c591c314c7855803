"""A structure's own strategy gives its edge values, and the same ones in any process."""

import ast
import functools

import pytest

from crashtest.config.manifest import Manifest
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.structure_operations import OperationGenerator, source_of


def manifest_with(strategy, folder):
    path = folder / "operations.py"
    path.write_text(
        f"from hypothesis import strategies as st\noperations = st.{strategy}.map(ascii)"
    )
    return Manifest(folder / "target.toml", "it", (), kind="structure", operations=path)


def operations_of(manifest, count=300):
    generator, found = OperationGenerator(manifest, 0, Abilities(0, False, 1), 40), []
    for number in range(count):
        found += generator.workload(number)[1]
        if len(found) >= count:
            return found


@pytest.mark.parametrize(
    ("strategy", "wanted"),
    [
        ("integers(0, 2**32 - 1)", [0, 1, 2**32 - 1]),
        ("integers(-1000, 10**9)", [-1000, -1, 0, 10**9]),
        ("integers(-5, 5)", range(-5, 6)),
        ("integers(min_value=7)", [7, 8]),
        ("integers(0, 2**40).map(lambda n: 2 < n < 100)", [True]),
        ("tuples(*[st.integers()] * 2).map(lambda two: two[0] == two[1] > 1)", [True]),
        ("floats()", [0.0, -0.0, float("inf"), float("nan")]),
        ("floats(-2.5, 1e9)", [-2.5, 0.0, 1e9]),
        ("text(max_size=300).map(len)", [0, 1, 300]),
        ("text().map(lambda text: len(text) > 100)", [True]),
        ("binary(min_size=8, max_size=8)", [bytes(8), b"\xff" * 8]),
        ("lists(st.booleans(), max_size=50).map(len)", [0, 1, 50]),
    ],
)
def test_the_edges_come_in_a_few_hundred_operations(strategy, wanted, tmp_path):
    drawn = {each.data.decode() for each in operations_of(manifest_with(strategy, tmp_path))}
    assert set(map(ascii, wanted)) <= drawn


@pytest.mark.parametrize(
    ("strategy", "is_allowed"),
    [
        ("floats(0.0, 1, exclude_max=True, width=32)", lambda x: 0 <= x < 1 and str(x) != "-0.0"),
        ("integers(max_value=-3)", lambda n: n <= -3),
        ("text('ab', min_size=2, max_size=3)", lambda t: len(t) in (2, 3) and not t.strip("ab")),
        ("sets(st.integers(0, 5), min_size=6)", lambda items: len(items) == 6),
    ],
)
def test_no_value_is_outside_the_strategy(strategy, is_allowed, tmp_path):
    drawn = operations_of(manifest_with(strategy, tmp_path))
    assert all(is_allowed(ast.literal_eval(each.data.decode())) for each in drawn)


def test_a_workload_is_the_same_whatever_came_before_and_its_operations_shrink(tmp_path):
    manifest = manifest_with("integers(0, 2**32)", tmp_path)
    new_generator = functools.partial(OperationGenerator, manifest, 0, Abilities(0, False, 1), 40)
    used = new_generator()
    assert used.workload(1) != used.workload(2) == new_generator().workload(2)
    large = next(each for each in operations_of(manifest) if int(each.data) > 10**6)
    tried = []
    source_of(manifest).simplify(large, lambda data: tried.append(data) or int(data) >= 1000)
    assert tried[0] == large.data and b"1000" in tried
