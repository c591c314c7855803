"""The interface of gc-atlas, under the real sanitizers."""

import pytest
from support.c_cases import cases_in

LIBRARY = ["gc/[!a]*.c", "gc/atlas/*.c", "gc/atlas/queue/queue.c"]


@pytest.mark.parametrize("case", cases_in("atlas_api.c"))
def test_one_thread(run_c_test, case):
    run_c_test("atlas_api.c", LIBRARY, case)


@pytest.mark.parametrize("case", cases_in("atlas_threads.c"))
def test_threads(run_c_test, case):
    run_c_test("atlas_threads.c", LIBRARY, case)


def test_sections_have_no_data_race(run_c_test):
    run_c_test("atlas_threads.c", LIBRARY, "threads_share_the_queues", "thread")
