"""The undo-log allocator's own C tests, under the real sanitizers."""

import subprocess

import pytest
from support.c_cases import cases_in

from crashtest.base.directories import TARGETS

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


@pytest.mark.parametrize("language", ["c -std=c11", "c++ -std=c++11"])
def test_the_public_headers_are_standard_and_name_the_c_functions(tmp_path, language):
    folder = TARGETS / "undolog"
    source = '#include "undolog_tx.h"\nint use(void) { return PMA_free(NULLPP) + PMA_txBegin(); }\n'
    flags = ["-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{folder}", f"-I{folder / 'tx'}"]
    command = ["gcc", "-x", *language.split(), *flags, "-c", "-", "-o", "use.o"]
    subprocess.run(command, input=source, text=True, cwd=tmp_path, check=True)
    wanted = subprocess.check_output(["nm", "--undefined-only", "use.o"], cwd=tmp_path, text=True)
    assert {"PMA_free", "PMA_txBegin"} <= set(wanted.split())
