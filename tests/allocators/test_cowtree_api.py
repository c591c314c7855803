"""The interface of cowtree, under the real sanitizers."""

import re
from pathlib import Path

import pytest

LIBRARY = ["cowtree/[!a]*.c", "gc/atlas/*.c", "gc/[!a]*.c"]  # without the adapters
CASES = [
    (source, case)
    for source in ["cowtree_api.c", "cowtree_model.c", "cowtree_damage.c"]
    for case in re.findall(r"TEST_CASE\((\w+)\)", Path(__file__).with_name(source).read_text())
]


@pytest.mark.parametrize(("source", "case"), CASES)
def test_case(run_c_test, source, case):
    run_c_test(source, LIBRARY, case)


def test_readers_and_writers_have_no_data_race(run_c_test):
    run_c_test("cowtree_api.c", LIBRARY, "readers_see_whole_transactions", "thread")
