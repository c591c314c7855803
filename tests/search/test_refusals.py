"""What the search and the workers refuse to do, they refuse in words that say why."""

import zipfile
from dataclasses import replace

import pytest
from support.command import crashtest, write_slots
from support.toys import toy

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import Step
from crashtest.building.build import build_target
from crashtest.config.manifest import read_manifest
from crashtest.config.options import Options
from crashtest.programs.program import Program
from crashtest.search import saved_seeds
from crashtest.search.checkouts import target_of
from crashtest.search.failures import explain
from crashtest.search.mutation import mutants
from crashtest.search.replay import prepare_keep, replay
from crashtest.search.runner import questions
from crashtest.search.seed import Seed, encode
from crashtest.workers import kept_traces
from crashtest.workers.protocol import Crash, Request, Trace
from crashtest.workers.worker import Worker

SEED = Seed("toy", "kill", "recovers", (Step(),), (Crash(C.CRASH_NONE, 1),), fingerprint=0)
OTHER_KINDS = {"program": replace(SEED, target=""), "structure": replace(SEED, operations=(b"a",))}
REQUEST = Request("kill", (Step(),), frozenset({"recovers"}))


def test_a_worker_that_cannot_be_started(tmp_path):
    build = replace(build_target(toy(tmp_path)), worker=tmp_path / "absent")
    with pytest.raises(CannotTestError, match=r"cannot start the worker .*absent: No such file"):
        Worker(build)


def test_a_worker_that_was_killed(tmp_path):
    with Worker(build_target(toy(tmp_path))) as worker:
        worker._process.kill()
        with pytest.raises(CannotTestError, match="the worker for toy was killed by signal 9"):
            worker.ask(REQUEST)


def test_a_target_that_promises_nothing(tmp_path):
    with pytest.raises(CannotTestError, match="nothing to check: toy makes no promise"):
        questions(replace(toy(tmp_path), promises={}), [], [])


def test_a_failure_that_does_not_replay(tmp_path):
    with Worker(build_target(toy(tmp_path, "misbehaviour IN_RECOVERY=segfault"))) as failing:
        reply = failing.ask(REQUEST)
    with (
        Worker(build_target(toy(tmp_path))) as sound,
        pytest.raises(CannotTestError, match="broken under kill once, and held when that run was"),
    ):
        explain(sound, REQUEST, reply, reply.violations[0])


def test_a_programs_seed_names_no_target():
    with pytest.raises(CannotTestError, match="this seed is of a program, and holds no command"):
        target_of(OTHER_KINDS["program"])


@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_a_seed_of_another_kind_of_target(kind, tmp_path):
    manifest = toy(tmp_path)
    with pytest.raises(CannotTestError, match="this seed is of another kind of target than toy"):
        replay(build_target(manifest), OTHER_KINDS[kind])
    with pytest.raises(CannotTestError, match="number 1: this seed is of another kind of target"):
        saved_seeds.of_manifest(replace(manifest, seeds=(encode(OTHER_KINDS[kind]),)))


def test_a_path_to_keep_that_is_too_long(tmp_path):
    with pytest.raises(CannotTestError, match=f"--keep takes a path of under {C.PATH_BYTES} bytes"):
        prepare_keep(tmp_path / ("x" * C.PATH_BYTES))


@pytest.mark.parametrize("changes", [{"format": b"2"}, {"events": b"other"}, {"names": None}, None])
def test_a_kept_image_that_is_damaged(changes, tmp_path, monkeypatch):
    monkeypatch.setenv("CRASHTEST_CACHE", str(tmp_path))
    trace = Trace(b"events", b"ops", b"names")
    name = kept_traces.save(trace)
    assert kept_traces.load(name) == trace
    path = kept_traces.path_of(name)
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    if changes:
        with zipfile.ZipFile(path, "w") as archive:
            for member, data in (members | changes).items():
                if data:
                    archive.writestr(member, data)
    else:
        path.write_bytes(b"no archive")
    with pytest.raises(CannotTestError, match="is damaged, or is from a later version"):
        kept_traces.load(name)


def test_a_scratch_directory_that_a_shell_would_split(tmp_path, monkeypatch):
    monkeypatch.setenv("CRASHTEST_SCRATCH", str(tmp_path / "two words"))
    with pytest.raises(CannotTestError, match="two words is not safe in a shell"):
        Program(("true",), "true").require_usable()


def test_a_program_that_its_setup_did_not_make(tmp_path):
    done = crashtest("exec", "--jobs", 1, "--check=true", "--", "{dir}/absent", cwd=tmp_path)
    assert done.returncode == 2
    assert "/absent cannot be run: No such file or directory" in done.stderr


def test_a_target_with_nothing_to_mutate(tmp_path):
    write_slots(tmp_path)
    (tmp_path / "persist.h").write_text("#define persist(word) (void)(word)\n")
    manifest = replace(read_manifest(tmp_path / "target.toml"), promises={"kill": ("recovers",)})
    with pytest.raises(CannotTestError, match="has no flush or fence to drop"):
        list(mutants(manifest, ["kill"], Options(workloads=1, steps=3, jobs=1), lambda _: None))
