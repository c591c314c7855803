"""The interface of cowtree, under the real sanitizers."""

import re
from pathlib import Path

import pytest

LIBRARY = ["cowtree/[!a]*.c", "gc/atlas/*.c", "gc/[!a]*.c"]  # without the adapters
SOURCES = [*LIBRARY, "../tests/allocators/cowtree_cases_*.c"]
CASES = [
    case
    for path in sorted(Path(__file__).parent.glob("cowtree_*.c"))
    for case in re.findall(r"TEST_CASE\((\w+)\)", path.read_text())
]


@pytest.mark.parametrize("case", CASES)
def test_case_passes(run_c_test, case):
    run_c_test("cowtree_api.c", SOURCES, case)


def test_readers_and_writers_have_no_data_race(run_c_test):
    run_c_test("cowtree_api.c", SOURCES, "readers_see_whole_transactions", "thread")
