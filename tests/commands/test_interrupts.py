"""Ctrl-C stops a run wherever it strikes, also where Python would lose it."""

import re
import signal
import subprocess
import sys

import pytest
from support.toys import toy

PATIENCE_SECONDS = 120

# Each of these runs once, in the main thread, when the first workload has been checked.
IN_COLLECTOR_CALLBACK = """
def strike():
    gc.callbacks.append(lambda *_: (gc.callbacks.pop(), signal.raise_signal(signal.SIGINT)))
    gc.collect()
"""
IN_FINALISER = """
class strike:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
"""
IN_EXEC = """
def strike():
    exec("signal.raise_signal(signal.SIGINT)")
"""
WITH_A_LOCK_LEFT_HELD = """
def strike():
    lock = threading.Lock()
    with lock:
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            lock.acquire()
"""
ARRANGEMENT = """
import gc, signal, threading
from crashtest.search.tally import Tally

def add_and_strike(*arguments):
    Tally.add = add
    add(*arguments)
    strike()

add, Tally.add = Tally.add, add_and_strike
"""


def python(*arguments, cwd):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        check=False,
    )


@pytest.mark.parametrize(
    ("place", "said"),
    [
        (IN_COLLECTOR_CALLBACK, "Interrupted."),
        (IN_FINALISER, "Interrupted."),
        (IN_EXEC, "Interrupted."),
        (WITH_A_LOCK_LEFT_HELD, ""),
    ],
    ids=["collector", "finaliser", "exec", "lock"],
)
def test_the_command_stops(place, said, tmp_path):
    (tmp_path / "struck.py").write_text(ARRANGEMENT + place + "import crashtest.__main__")
    target = toy(tmp_path, "collector").path
    done = python("-m", "struck", "run", target, "--seconds", 3600, "--jobs", 1, cwd=tmp_path)
    assert (done.returncode, re.sub(r"\[\d+ s\] .*", "", done.stderr).strip()) == (130, said)


def test_pytest_stops(tmp_path):
    target = str(toy(tmp_path, "collector").path)
    test = f"def test_it(crash): crash.check({target!r}, seconds=3600, workloads=10**9, jobs=1)"
    (tmp_path / "test_long.py").write_text(ARRANGEMENT + IN_COLLECTOR_CALLBACK + test)
    done = python("-m", "pytest", "test_long.py", cwd=tmp_path)
    assert done.returncode == pytest.ExitCode.INTERRUPTED
    assert "KeyboardInterrupt" in done.stdout
