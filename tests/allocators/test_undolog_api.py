"""The undo-log allocator's own C tests, under the real sanitizers."""

import pytest
from support.c_cases import cases_in

SOURCES = ["undolog/*.c", "../tests/allocators/undolog_cases_*.c"]
TX_SOURCES = ["undolog/*.c", "undolog/tx/journal.c", "undolog/tx/undolog_tx.c"]


@pytest.mark.parametrize("case", cases_in("undolog_api.c") + cases_in("undolog_cases_*.c"))
def test_case_passes(run_c_test, case):
    run_c_test("undolog_api.c", SOURCES, case)


@pytest.mark.parametrize("case", cases_in("undolog_cases_threads.c"))
def test_threads_do_not_race(run_c_test, case):
    run_c_test("undolog_api.c", SOURCES, case, sanitize="thread")


@pytest.mark.parametrize("case", cases_in("undolog_tx.c"))
def test_transaction_case_passes(run_c_test, case):
    run_c_test("undolog_tx.c", TX_SOURCES, case)


def test_transactions_do_not_race(run_c_test):
    run_c_test("undolog_tx.c", TX_SOURCES, "threads_share_one_block", sanitize="thread")
