"""The pointerish allocator's own API, under ASan and UBSan."""

import pytest
from support.c_cases import cases_in

LIBRARY = ["pointerish/*.c"]
CHECKPOINTS = ["pointerish/checkpoint/pma_checkpoint.c", "pointerish/checkpoint/snapshot.c"]
SOURCES = ["pointerish_api.c", "pointerish_file.c", "pointerish_damage.c"]
JUDGED_BY_OUTPUT = {"push_and_print", "fail_quietly_then_verbosely"}


def parameters(source):
    names = cases_in(source)
    return [pytest.param(source, name, id=name) for name in names if name not in JUDGED_BY_OUTPUT]


@pytest.mark.parametrize(("source", "case"), [c for source in SOURCES for c in parameters(source)])
def test_c_case(run_c_test, source, case):
    run_c_test(source, LIBRARY, case)


def test_raw_pointers_outlive_the_process(run_c_test):
    runs = [run_c_test("pointerish_file.c", LIBRARY, "push_and_print").split() for _ in range(3)]
    address = runs[0][0]
    assert runs == [[address, "1"], [address, "2", "1"], [address, "3", "2", "1"]]


def test_failures_are_explained_only_when_verbose(run_c_test):
    output = run_c_test("pointerish_file.c", LIBRARY, "fail_quietly_then_verbosely")
    assert output.splitlines() == ["pma: no free block is large enough", "unknown error"]


@pytest.mark.parametrize(("source", "case"), parameters("pointerish_checkpoint.c"))
def test_checkpoint_case(run_c_test, source, case):
    run_c_test(source, LIBRARY + CHECKPOINTS, case)
