"""A program passes only with acknowledgements that came in time, and with the minimum checked."""

import math
import subprocess
import sys

import pytest

from crashtest.config import options
from crashtest.programs import judge, runner, search
from crashtest.programs.program import Program

ALL_THERE = 'while read n; do grep -qx "$n" {dir}/log || exit 1; done < "$CRASHTEST_OUTPUT"'
IN_C = """
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
int main(int count, char **arguments) {
    int log = open(arguments[1], O_WRONLY);
    for (int number = 1; number <= 3; number++) {
        dprintf(log, "%d\\n", number);
        if (count > 2) fsync(log);
        printf("%d\\n", number);
    }
    return fsync(log);
}
"""
IN_PYTHON = """
import os, sys
log = os.open("{{dir}}/log", os.O_WRONLY)
for number in range(3):
    os.write(log, b"%d\\n" % number)
    {}
os.fsync(log)
"""


def run(*command, checker=ALL_THERE, **bounds):
    program = Program(tuple(map(str, command)), checker, "touch {dir}/log")
    chosen = options.Options(**{"jobs": 1, "crashes": 1, **bounds})
    (result,) = runner.run(program, ["disk"], chosen)
    return result.properties["recovers"], " ".join(result.notes)


def run_python(line, **settings):
    return run(sys.executable, "-I", "-S", "-c", IN_PYTHON.format(line), **settings)


def test_what_stdio_would_hold_back_counts_from_when_it_is_printed(tmp_path):
    program = tmp_path / "append"
    subprocess.run(["gcc", "-static", "-xc", "-", "-o", program], input=IN_C.encode(), check=True)
    assert run(program, "{dir}/log")[0] == "broken"
    assert run(program, "{dir}/log", "synced")[0] == "held"


@pytest.mark.parametrize(
    ("line", "verdict", "words"),
    [
        ("print(number)", "broken", ""),
        ("os.fsync(log); print(number)", "held", ""),
        ("print(number, end=';')", "unchecked", "too late"),
        ("number == 2 and (os.fsync(log), print(number))", "held", ""),
        ("print(number, file=sys.stderr)", "unchecked", "printed nothing"),
        ("sys.stdout.buffer.write(b'%d\\n' % number)", "unchecked", "too late"),
        ("print(f'<{number}>' if os.isatty(1) else number)", "unchecked", "too late"),
        ("number or print('<0>' if os.isatty(1) else 0)", "unchecked", "too late"),
        ("assert not os.isatty(1); os.fsync(log); print(number, flush=True)", "held", ""),
    ],
)
def test_acknowledgements_must_come_and_in_time(line, verdict, words):
    found, notes = run_python(line)
    assert found == verdict and words in notes


def test_a_banner_that_came_in_time_does_not_stand_for_them():
    line = "number or os.write(1, b'opened\\n'); sys.stdout.buffer.write(b'%d\\n' % number)"
    verdict, notes = run_python(line, checker='cat "$CRASHTEST_OUTPUT"')
    assert verdict == "unchecked" and "too late" in notes


def test_a_checker_may_do_without_them_once_the_program_has_finished():
    checker = f"test $(wc -l < {{dir}}/log) = 3 && exit; {ALL_THERE}"
    assert run_python("print(number)", checker=checker)[0] == "broken"


def test_a_greeting_is_no_acknowledgement():
    verdict, notes = run("sh", "-c", "echo; echo 1 > {dir}/log", checker='cat "$CRASHTEST_OUTPUT"')
    assert verdict == "unchecked" and "printed nothing" in notes


def test_output_matters_only_to_a_checker_that_reads_it():
    assert run_python("pass", checker="cat {dir}/log")[0] == "held"
    guarded = f'test ! -s "$CRASHTEST_OUTPUT" || {ALL_THERE}'
    assert run_python("pass", checker=guarded)[0] == "unchecked"


# Only one kind of point, among many, leaves a lock that is not whole.
LOCKS = "cd {dir}; echo 1 > lock; sync lock .; for f in a b c d e f; do seq 999 > $f; done"
WHOLE_LOCK = "test ! -e {dir}/lock || grep -q 1 {dir}/lock"


def test_the_default_time_is_stretched_for_the_minimum_up_to_a_cap(monkeypatch):
    monkeypatch.setattr(options, "DEFAULT_SECONDS", 1e-6)
    assert run("sh", "-c", LOCKS, checker=WHOLE_LOCK)[0] == "broken"
    assert run("sh", "-c", LOCKS, checker="true")[0] == "held"
    monkeypatch.setattr(search, "SURVEY_SECONDS", 1e-6)
    verdict, notes = run("sh", "-c", LOCKS, checker="true")
    assert verdict == "unchecked" and "kinds of point. Raise --seconds" in notes


def test_a_given_time_cuts_off_even_a_running_checker():
    """Left alone, the checker would be found to hang."""
    verdict, notes = run("sh", "-c", LOCKS, checker="test -e {dir}/f || sleep 99", seconds=0.2)
    assert verdict == "unchecked" and "Raise --seconds" in notes


def test_a_check_that_seems_to_hang_when_the_time_is_up_is_no_pass(monkeypatch):
    """The minimum has no image with the second number alone."""
    monkeypatch.setattr(judge, "_STALLED_SECONDS", -math.inf)
    script = "cd {dir}; echo 1 > a; echo 2 > b"
    checker = "cd {dir}; grep -q 1 a || ! grep -q 2 b || sleep 99"
    verdict, notes = run("sh", "-c", script, checker=checker, seconds=1)
    assert verdict == "unchecked" and "Raise --seconds" in notes
