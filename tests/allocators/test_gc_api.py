"""The interfaces of gc and gc-rel, under the real sanitizers."""

import pytest
from support.c_cases import cases_in

LIBRARY = ["gc/*.c"]
BOTH_LIBRARIES = [*LIBRARY, "gc/rel/[!a]*.c"]  # with one adapter, since the two share their names


@pytest.mark.parametrize("case", cases_in("gc_api.c"))
def test_online(run_c_test, case):
    run_c_test("gc_api.c", LIBRARY, case)


@pytest.mark.parametrize("case", cases_in("gc_collect.c"))
def test_collection(run_c_test, case):
    run_c_test("gc_collect.c", LIBRARY, case)


@pytest.mark.parametrize("case", cases_in("gc_damage.c"))
def test_damaged_metadata(run_c_test, case):
    run_c_test("gc_damage.c", LIBRARY, case)


@pytest.mark.parametrize("case", cases_in("gc_platform.c"))
def test_simulated_platform(run_c_test, case):
    run_c_test("gc_platform.c", [], case)


@pytest.mark.parametrize("sanitize", ["address,undefined", "thread"])
@pytest.mark.parametrize("case", cases_in("gc_threads.c"))
def test_threads(run_c_test, case, sanitize):
    run_c_test("gc_threads.c", LIBRARY, case, sanitize)


def test_the_parallel_mark_has_no_data_race(run_c_test):
    run_c_test("gc_collect.c", LIBRARY, "parallel_and_serial_marks_agree", "thread")


@pytest.mark.parametrize("case", cases_in("gc_rel_api.c"))
def test_relative(run_c_test, case):
    run_c_test("gc_rel_api.c", BOTH_LIBRARIES, case)


@pytest.mark.parametrize("sanitize", ["address,undefined", "thread"])
@pytest.mark.parametrize("case", cases_in("gc_rel_threads.c"))
def test_relative_threads(run_c_test, case, sanitize):
    run_c_test("gc_rel_threads.c", BOTH_LIBRARIES, case, sanitize)
