"""On a system where the engine cannot run, crashtest says so, and disturbs nothing else."""

import sys

import pytest
from support.command import TINY, crashtest

# Makes Python describe another machine, and takes away some of what only Linux has.
DISGUISE = """
import os, platform, runpy, sys
platform.{function} = lambda: {answer!r}
del os.sched_getaffinity
sys.modules.update(resource=None, psutil=None, cffi=None)
runpy.run_module({module!r}, run_name="__main__")
"""
MACHINES = {
    "macOS": ("system", "Darwin"),
    "FreeBSD": ("system", "FreeBSD"),
    "musl": ("libc_ver", ("", "")),
    "riscv64": ("machine", "riscv64"),
}
NEEDS = "testing needs 64-bit Linux with glibc"


def run_on(machine, module, line, folder):
    function, answer = MACHINES[machine]
    script = DISGUISE.format(function=function, answer=answer, module=module)
    return crashtest(*line.split(), cwd=folder, command=(sys.executable, "-c", script))


@pytest.mark.parametrize(
    ("machine", "line"),
    [
        ("macOS", "run undolog"),
        ("macOS", "cc -c heap.c"),
        ("musl", "exec --check true -- true"),
        ("FreeBSD", "replay ct1-x"),
        ("riscv64", "bench"),
    ],
)
def test_a_command_says_one_sentence(machine, line, tmp_path):
    done = run_on(machine, "crashtest", line, tmp_path)
    (sentence,) = done.stderr.splitlines()
    assert done.returncode == 2 and machine in sentence and NEEDS in sentence


@pytest.mark.parametrize("line", ["--help", "run --help", "--version"])
def test_help_works(line, tmp_path):
    assert run_on("macOS", "crashtest", line, tmp_path).returncode == 0


def test_only_tests_that_use_the_fixture_are_stopped(tmp_path):
    (tmp_path / "test_it.py").write_text("def test_heap(crash): pass\ndef test_other(): pass\n")
    assert run_on("macOS", "pytest", "-k other", tmp_path).returncode == 0
    done = run_on("macOS", "pytest", "--crash-seed=1", tmp_path)
    assert done.returncode == 2 and NEEDS in done.stdout and "1 passed, 1 error" in done.stdout


# What Python lacks if it was built against an old glibc, as conda's is.
OLD_BUILD = """
import os, runpy, signal
for name in "memfd_create copy_file_range pidfd_open SEEK_DATA eventfd splice getrandom".split():
    vars(os).pop(name, None)
vars(signal).pop("pidfd_send_signal", None)
runpy.run_module("crashtest", run_name="__main__")
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "undolog", "--fault", "kill", *TINY),
        ("exec", "--fault", "page", "--check", "true", "--", "sh", "-c", "echo > {dir}/file"),
    ],
)
def test_it_needs_nothing_that_a_python_may_lack(arguments, tmp_path):
    done = crashtest(*arguments, cwd=tmp_path, command=(sys.executable, "-c", OLD_BUILD))
    assert done.returncode == 0, done.stderr
