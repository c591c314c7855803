"""The log-structured heap's own C tests, under the real sanitizers."""

import pytest
from support.c_cases import cases_in

SOURCES = ["logstruct/*.c", "../tests/allocators/logstruct_cases_*.c"]


@pytest.mark.parametrize("case", cases_in("logstruct_*.c"))
def test_case_passes(run_c_test, case):
    print(run_c_test("logstruct_api.c", SOURCES, case))


@pytest.mark.parametrize("case", cases_in("logstruct_cases_threads.c"))
def test_threads_do_not_race(run_c_test, case):
    run_c_test("logstruct_api.c", SOURCES, case, sanitize="thread")
