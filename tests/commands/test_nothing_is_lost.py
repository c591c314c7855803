"""A failure that has been found survives a signal, a slow target and a log that nobody watches."""

import json
import re
import signal
import subprocess
import sys
import time
from unittest import mock

import pytest
from support.command import crashtest, user_environment, write_unflushed_slots
from support.planting import run

from crashtest.config.catalog import find_target
from crashtest.output import terminal
from crashtest.search import campaign

# Shrinking takes for ever, and the signal comes in its first try.
STRIKE = """
import signal, time
from crashtest.search import failures

def strike(*_):
    signal.raise_signal({number})
    time.sleep(60)

failures.shrink = strike
"""
SEED = r"crashtest replay (ct1-\S+)"


def struck(number, *arguments, cwd, last_line="import crashtest.__main__"):
    (cwd / "test_struck.py").write_text(STRIKE.format(number=int(number)) + last_line)
    return subprocess.run(
        [sys.executable, "-m", *arguments],
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=120,
        env=user_environment(),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_shrinking_leaves_the_seed_the_json_and_the_page(number, tmp_path):
    write_unflushed_slots(tmp_path)
    arguments = ("run", ".", "--jobs=1", "--json", "--html", "page.html")
    done = struck(number, "test_struck", *arguments, cwd=tmp_path)
    assert done.returncode == 128 + number
    (result,) = json.loads(done.stdout)["results"]
    (violation,) = result["violations"]
    assert (result["stopped_by"], result["properties"]["disjoint"]) == ("interrupt", "broken")
    assert "held" not in result["properties"].values()
    assert re.search(SEED, done.stderr)[1] == violation["seed"]
    assert violation["seed"] in (tmp_path / "page.html").read_text()
    assert crashtest("replay", violation["seed"], cwd=tmp_path).returncode == 1


def test_pytest_tells_the_seed_before_it_is_killed(tmp_path):
    write_unflushed_slots(tmp_path)
    test = "def test_it(crash): crash.check('.', jobs=1)"
    done = struck(signal.SIGTERM, "pytest", cwd=tmp_path, last_line=test)
    assert done.returncode == -signal.SIGTERM
    assert re.search(SEED, done.stderr)


def test_shrinking_ends_when_its_time_is_up_and_says_so(tmp_path):
    manifest = find_target(write_unflushed_slots(tmp_path))
    with mock.patch.object(campaign, "MOST_SECONDS", 0):
        (violation,) = run(manifest, "evict", ["disjoint"]).violations
    assert any("time for shrinking ran out" in note for note in violation.notes)


def test_a_log_gets_plain_lines_of_progress(capsys):
    said = ""
    with mock.patch.object(terminal, "_LOG_SECONDS", 0.01), terminal.Screen().progress() as status:
        status("7 workloads\x1b[2J")
        while said.count("workloads") < 2:
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert re.search(r"^\[\d+ s\] 7 workloads\\x1b\[2J$", said, re.MULTILINE)
