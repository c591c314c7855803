"""The interface of cowtree, under the real sanitizers."""

import pytest
from support.c_cases import cases_in

LIBRARY = ["cowtree/[!a]*.c", "gc/atlas/*.c", "gc/[!a]*.c"]  # without the adapters
SOURCES = [*LIBRARY, "../tests/allocators/cowtree_cases_*.c"]


@pytest.mark.parametrize("case", cases_in("cowtree_*.c"))
def test_case_passes(run_c_test, case):
    run_c_test("cowtree_api.c", SOURCES, case)


def test_readers_and_writers_have_no_data_race(run_c_test):
    run_c_test("cowtree_api.c", SOURCES, "readers_see_whole_transactions", "thread")
