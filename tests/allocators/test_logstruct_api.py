"""The log-structured heap's own C tests, under the real sanitizers."""

import re
import subprocess
from pathlib import Path

import pytest
from support.c_cases import cases_in

SOURCES = ["logstruct/*.c", "../tests/allocators/logstruct_cases_*.c"]
THREADED = ("threads", "background", "isolation")
FOLDER = Path(__file__).parents[2] / "targets/logstruct"


@pytest.mark.parametrize("case", cases_in("logstruct_*.c"))
def test_case_passes(run_c_test, case):
    print(run_c_test("logstruct_api.c", SOURCES, case))


@pytest.mark.parametrize(
    "case", [case for part in THREADED for case in cases_in(f"logstruct_cases_{part}.c")]
)
def test_threads_do_not_race(run_c_test, case):
    run_c_test("logstruct_api.c", SOURCES, case, sanitize="thread")


@pytest.mark.parametrize(("language", "standard"), [("c", "c11"), ("c++", "c++11")])
def test_header_is_strict_and_has_c_linkage(language, standard):
    command = ["gcc", "-x", language, f"-std={standard}", "-pedantic", "-Wall", "-Wextra"]
    command += ["-Werror", f"-I{FOLDER}", "-S", "-o", "-", "-"]
    source = '#include "logstruct.h"\nint use(void) { return ls_statistics(0).live_bytes != 0; }\n'
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"\bls_statistics\b", done.stdout)
