"""The log-structured heap's own C tests, under the real sanitizers."""

import re
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SOURCES = ["logstruct/*.c", "../tests/allocators/logstruct_cases_*.c"]


def cases_in(pattern):
    """The names in the tables of test cases."""
    text = "".join(path.read_text() for path in sorted(HERE.glob(pattern)))
    names = re.findall(r'\{"(\w+)",\s+\1\}', text)
    assert names
    return names


@pytest.mark.parametrize("case", cases_in("logstruct_*.c"))
def test_case_passes(run_c_test, case):
    print(run_c_test("logstruct_api.c", SOURCES, case))


@pytest.mark.parametrize("case", cases_in("logstruct_cases_threads.c"))
def test_threads_do_not_race(run_c_test, case):
    run_c_test("logstruct_api.c", SOURCES, case, sanitize="thread")
