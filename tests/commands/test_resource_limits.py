"""Under a limit that `ulimit` sets, crashtest works, or names the limit and what it needs."""

import dataclasses
import os
import re
import resource
import shutil
import sys

import pytest
from support.command import (
    COMMAND,
    TINY,
    crashtest,
    violations_of,
    write_slots,
    write_unflushed_slots,
)

from crashtest.base.errors import CannotTestError
from crashtest.building.build import build_target
from crashtest.config.manifest import read_manifest
from crashtest.workers import resource_limits
from crashtest.workers.worker import Worker

LOW = {"-v": 4000000, "-d": 4000000, "-f": 100000, "-n": 64, "-s": 512}
ALL_SOFT = "; ".join(f"ulimit -S {flag} {value}" for flag, value in LOW.items())
PROGRAM = ("exec", "--check", "true", "--fault", "page", "--workloads", "1", "--", "true")
TEST = 'def test_it(crash):\n    crash.check(".", workloads=1, steps=2, jobs=1)\n'


def under(limits, *arguments, cwd, command=COMMAND, stdin=""):
    shell = ("bash", "-c", f'{limits}; exec "$@"', "bash", *command)
    return crashtest(*arguments, cwd=cwd, command=shell, stdin=stdin)


@pytest.fixture
def folder(tmp_path):
    return write_slots(tmp_path)


@pytest.mark.parametrize("flag", LOW)
def test_a_hard_limit_is_named_with_a_value_that_is_enough(flag, folder):
    done = under(f"ulimit {flag} {LOW[flag]}", "run", ".", *TINY, cwd=folder)
    assert done.returncode == 2
    enough = re.search(rf"a worker needs .* \((ulimit {flag} \d+)\)", done.stderr)[1]
    done = under(enough, "run", ".", *TINY, cwd=folder)
    assert done.returncode == 0, done.stderr


def test_soft_limits_are_raised(folder):
    done = under(ALL_SOFT, "run", ".", *TINY, cwd=folder)
    assert done.returncode == 0, done.stderr


def test_a_program_is_treated_alike(tmp_path):
    assert "ulimit -n 256" in under("ulimit -n 64", *PROGRAM, cwd=tmp_path).stderr
    free, limited = (under(limits, *PROGRAM, cwd=tmp_path) for limits in (":", ALL_SOFT))
    assert (limited.returncode, limited.stderr) == (free.returncode, free.stderr)


def test_the_fixture_is_treated_alike(folder):
    (folder / "test_it.py").write_text(TEST)
    command = (sys.executable, "-m", "pytest")
    assert under(ALL_SOFT, cwd=folder, command=command).returncode == 0
    done = under("ulimit -n 64", cwd=folder, command=command)
    assert done.returncode == 2 and "ulimit -n 256" in done.stdout


@pytest.mark.skipif(not shutil.which("gdb"), reason="needs gdb")
def test_the_debugger_gets_the_raised_limits(tmp_path):
    arguments = ("run", ".", "--property", "disjoint", "--steps", "4", "--jobs", "1", "--json")
    (found,) = violations_of(crashtest(*arguments, cwd=write_unflushed_slots(tmp_path)))
    done = under(ALL_SOFT, "replay", found["seed"], "--gdb", cwd=tmp_path, stdin="quit\n")
    assert re.search(r"breakpoint .*ct_open \(", done.stdout), done.stdout + done.stderr


def test_a_heap_with_more_files_than_the_limit_names_it(tmp_path):
    opening = "    char path[4096];\n"
    many = """for (int n = 0; n < 100; n++) {
        snprintf(path, sizeof path, "%s/%d", dir, n);
        int extra = open(path, O_RDWR | O_CREAT, 0600);
        if (pwrite(extra, "x", 1, 0) != 1 || close(extra)) return -1;
    }\n"""
    write_slots(tmp_path, {opening: opening + many})
    done = under("ulimit -n 256", "run", ".", *TINY, cwd=tmp_path)
    assert done.returncode == 2 and "(ulimit -n) is 256" in done.stderr, done.stdout + done.stderr


def test_our_own_limits_are_put_back(folder):
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    build = build_target(read_manifest(folder / "target.toml"))
    resource.setrlimit(resource.RLIMIT_NOFILE, (150, before[1]))
    try:
        with Worker(build):
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] == 150
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_too_few_processes_are_named(monkeypatch):
    real = resource.getrlimit
    monkeypatch.setattr(os, "getuid", lambda: 54321)  # root is not bound by this limit
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (9, 9) if kind == resource.RLIMIT_NPROC else real(kind)
    )
    with pytest.raises(CannotTestError, match=r"is 9, .*\(ulimit -u \d+\)"):
        resource_limits.room_for_workers().__enter__()


def test_strict_overcommit_is_named(monkeypatch, tmp_path):
    (tmp_path / "sys/vm").mkdir(parents=True)
    (tmp_path / "sys/vm/overcommit_memory").write_text("2\n")
    (tmp_path / "meminfo").write_text("CommitLimit:  8388608 kB\nCommitted_AS:  2097152 kB\n")
    monkeypatch.setattr(resource_limits, "_PROC", tmp_path)
    with pytest.raises(CannotTestError, match=r"overcommit_memory = 2\) leaves 6 GiB"):
        resource_limits.room_for_workers().__enter__()


def test_a_worker_that_cannot_start_is_quoted(folder):
    worker = folder / "worker"
    worker.write_text("#!/bin/sh\necho 'libfoo.so is missing' >&2\nexit 127\n")
    worker.chmod(0o755)
    build = build_target(read_manifest(folder / "target.toml"))
    with pytest.raises(CannotTestError, match=r"127 as it started.*printed:\nlibfoo.so is missing"):
        Worker(dataclasses.replace(build, worker=worker))
