"""Targets that die, hang or eat memory; a tester that is itself killed; and real kills."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support.deaths import DEATHS, HANG
from support.planting import run
from support.toys import replayed, toy

from crashtest.base.records import C
from crashtest.config.options import Options
from crashtest.search.runner import questions, run_target
from crashtest.search.seed import decode

CRASHTEST = [sys.executable, "-m", "crashtest"]
PATIENCE_SECONDS = 120
PATIENCE_TO_STOP_SECONDS = 20


def misbehaving(folder, where, death):
    timeout = 0.05 if DEATHS[death] == HANG else 10
    return toy(folder, f"misbehaviour {where}={death}", timeout=timeout, memory_limit="32 MiB")


def check_violation(manifest, result, phase, death):
    reason, sentence = DEATHS[death]
    (violation,) = result.violations
    assert result.properties == {"recovers": "broken"}
    assert re.fullmatch(rf"{re.escape(phase)} {sentence}\.", violation.cause)
    assert replayed(manifest, violation)[0] == reason


@pytest.mark.parametrize("death", DEATHS)
def test_misbehaviour_in_recovery_is_a_violation_and_the_run_goes_on(death, tmp_path):
    manifest = misbehaving(tmp_path, "IN_RECOVERY", death)
    asked = [*questions(manifest, ["kill"], ["recovers"]), *questions(manifest, ["restart"], [])]
    first, second = run_target(manifest, asked, Options(workloads=2, steps=1, jobs=1, failures=1))
    check_violation(manifest, first, "Recovery (ct_open)", death)
    assert set(second.properties.values()) == {"held"}


@pytest.mark.parametrize("death", DEATHS)
def test_misbehaviour_in_a_step_is_a_violation(death, tmp_path):
    manifest = misbehaving(tmp_path, "IN_STEP", death)
    result = run(manifest, "restart", ["recovers"], workloads=2, steps=1)
    check_violation(manifest, result, "A step", death)


def crashtest(*arguments, **keywords):
    done = subprocess.run(
        [*CRASHTEST, *map(str, arguments), "--json"],
        stdout=subprocess.PIPE,
        timeout=PATIENCE_SECONDS,
        **keywords,
    )
    return done.returncode, json.loads(done.stdout)["results"]


def test_run_goes_on_to_the_next_fault_and_target_after_a_death_in_a_step(tmp_path):
    bad = misbehaving(tmp_path, "IN_STEP", "exit_with_0")
    good = toy(tmp_path, "collector", name="good")
    bounds = ["--workloads", 2, "--steps", 4, "--jobs", 1]
    status, results = crashtest("run", bad.path, good.path, *bounds)
    assert status == 1
    assert [(result["target"], result["properties"]["recovers"]) for result in results] == [
        *[("toy", "broken")] * 3,
        *[("good", "held")] * 3,
    ]
    assert all("held" not in result["properties"].values() for result in results[:3])


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def descendants_once_a_target_runs(tester, scratch):
    assert tester.poll() is None
    with contextlib.suppress(psutil.NoSuchProcess, FileNotFoundError):
        has_heap = any(scratch.rglob("heap"))
        parent = psutil.Process(tester.pid)
        family = parent.children(recursive=True)
        if has_heap and any(process.ppid() != parent.pid for process in family):
            return family
    return None


@pytest.mark.parametrize("variant", ["collector", "misbehaviour IN_STEP=sleep_for_ever"])
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_ending_the_tester_leaves_nothing_behind(variant, sent, status, tmp_path):
    manifest = toy(tmp_path, variant, timeout=3600)
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    family = []
    with subprocess.Popen(
        [*CRASHTEST, "run", manifest.path, "--seconds", "3600", "--jobs", "2"],
        env={**os.environ, "CRASHTEST_SCRATCH": str(scratch)},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as tester:
        try:
            family = wait_for(lambda: descendants_once_a_target_runs(tester, scratch))
            tester.send_signal(sent)
            _, errors = tester.communicate(timeout=PATIENCE_TO_STOP_SECONDS)
            assert tester.returncode == status
            assert b"Traceback" not in errors
            wait_for(lambda: not any(map(is_alive, family)))
            wait_for(lambda: not any(scratch.iterdir()))
        finally:
            tester.kill()
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def test_robust_mutex_alone_raises_no_alarm(tmp_path):
    result = run(toy(tmp_path, "robust"), "kill", ["recovers", "durable"], workloads=3, steps=4)
    assert result.properties == {"recovers": "held", "durable": "held"}


def test_bug_that_only_a_real_kill_shows_is_found_and_replays(tmp_path):
    manifest = toy(tmp_path, "robust BUG=MISREADS_DEAD_OWNER")
    simulated = run(manifest, "kill-evict", ["recovers"], workloads=3, steps=4)
    assert simulated.properties == {"recovers": "held"}

    (violation,) = run(manifest, "kill", ["recovers"], steps=4).violations
    assert violation.cause == "ct_open returned -9."
    assert decode(violation.seed).history[-1].kind == C.CRASH_REAL_KILL
    for _ in range(5):
        assert replayed(manifest, violation) == ("OPEN_FAILED", violation.cause)
    status, (result,) = crashtest("replay", violation.seed, cwd=tmp_path)
    assert (status, result["violations"][0]["cause"]) == (1, violation.cause)
