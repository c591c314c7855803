"""Crash tests spread over pytest-xdist's workers, local and remote."""

import os
import re
import subprocess
import sys

import pytest

TESTS = """
import pytest

@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_holds(crash, fault):
    crash.check("undolog", fault, workloads=2, steps=5)

def test_leaks(crash):
    crash.check("undolog", "kill", "leak-free", workloads=2, steps=5)
"""


def expect_one_failure_with_its_seed(result):
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["* crash states checked in 3 runs", "crashtest replay ct1-*"])


def test_local_workers(pytester):
    pytester.makepyfile(TESTS)
    expect_one_failure_with_its_seed(pytester.runpytest_subprocess("-m", "crash", "-n", "2"))


@pytest.fixture
def socket_workers(pytester):
    """execnet's own server, twice, on ports of the loopback address that the kernel chooses."""
    command = [sys.executable, "-u", "-m", "execnet.script.socketserver", "127.0.0.1:0"]
    servers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    try:
        yield [
            next(filter(None, (re.search(r"'127.0.0.1', (\d+)", line) for line in server.stdout)))[
                1
            ]
            for server in servers
        ]
    finally:
        for server in servers:
            server.kill()
            server.communicate()


def test_remote_workers(pytester, socket_workers):
    remotes = []
    for port in socket_workers:
        checkout = pytester.mkdir(f"machine{port}")
        (checkout / "test_mine.py").write_text(TESTS)
        remotes.append(f"--tx=socket=127.0.0.1:{port}//chdir={checkout}")
    os.chdir(pytester.mkdir("controller"))  # pytester changes it back
    result = pytester.runpytest_subprocess(
        "-m", "crash", "-v", "--dist=load", *remotes, timeout=120
    )
    expect_one_failure_with_its_seed(result)
    result.stdout.fnmatch_lines_random(["[[]gw0[]] * PASSED *", "[[]gw1[]] * PASSED *"])
