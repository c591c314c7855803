"""`crashtest exec`: a whole program as a target, with a checker command of its own."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from crashtest import binaries
from crashtest.build import Build, build_runtime, build_worker, cores
from crashtest.campaign import Question, check
from crashtest.errors import CannotTestError, UnavailableError
from crashtest.manifest import Manifest
from crashtest.options import DEFAULT_SECONDS, Options
from crashtest.places import scratch_root
from crashtest.pool import Pool
from crashtest.protocol import Request
from crashtest.records import C
from crashtest.results import Result
from crashtest.runner import Status
from crashtest.steps import Step
from crashtest.vocabulary import choose_all

FAULTS = ("kill", "evict", "tear", "page")
DEFAULT_FAULTS = ("kill", "evict")
_CHECKED = ("recovers",)
_DEFAULT_KILL_RUNS = 25
_DEFAULT_RECORDED_RUNS = 2


@dataclass(frozen=True)
class Program:
    arguments: tuple[str, ...]
    checker: str
    setup: str | None
    timeout: float

    def manifest(self) -> Manifest:
        if not shutil.which(self.arguments[0]) and "{dir}" not in self.arguments[0]:
            raise CannotTestError(f"there is no program {self.arguments[0]}")
        if not self.checker.strip():
            raise CannotTestError("--check needs a command")
        if not re.fullmatch(r"[\w./+-]+", str(scratch_root())):
            raise CannotTestError(
                f"{scratch_root()} is not safe in a shell. Set CRASHTEST_SCRATCH."
            )
        commands = (self.arguments, ("sh", "-c", self.checker), ("sh", "-c", self.setup or ":"))
        return Manifest(
            path=Path.cwd(),
            name=os.path.basename(self.arguments[0]),
            sources=(),
            kind="program",
            commands=tuple(b"\0".join(map(os.fsencode, command)) for command in commands),
            timeout=self.timeout,
        )

    def replay_command(self, seed: str) -> str:
        """A seed holds no code, so the commands must be given again."""
        setup = ["--setup", self.setup] if self.setup else []
        return shlex.join(
            [
                "crashtest",
                "exec",
                "--replay",
                seed,
                *setup,
                "--check",
                self.checker,
                "--",
                *self.arguments,
            ]
        )

    def with_replay_commands(self, result: Result) -> Result:
        violations = (
            replace(found, command=self.replay_command(found.seed)) for found in result.violations
        )
        return replace(result, violations=tuple(violations))

    def build(self) -> Build:
        return Build(self.manifest(), build_worker(), build_runtime(), True, None)


def _require_checker_passes(pool: Pool) -> None:
    operations = pool.build.manifest.fixed_operations()
    reply = pool.ask(Request("restart", (Step(),), frozenset(_CHECKED), operations=operations))
    if reply.violations:
        said = f" It printed:\n{reply.output.rstrip()}" if reply.output.strip() else ""
        raise CannotTestError(f"the program or its checker fails or times out with no crash.{said}")


def _require_recordable(pool: Pool, fault: str) -> None:
    """A flush that is not seen would raise a false alarm."""
    operations = pool.build.manifest.fixed_operations()
    try:
        reply = pool.ask(Request(fault, (Step(),), task=C.TASK_RECORD, operations=operations))
    except CannotTestError as error:
        raise UnavailableError(str(error)) from error
    for module in map(Path, reply.modules if fault != "page" else ()):
        if not re.match(r"/(usr/)?lib", str(module)) and binaries.has_flushes(module):
            raise UnavailableError(
                f"{module} has flush instructions that cannot be seen, so {fault} would raise "
                "false "
                'alarms. Build it with CC="crashtest cc".'
            )


def run(
    program: Program, faults: Sequence[str], options: Options, status: Status
) -> Iterator[Result | str]:
    """Gives a result for each fault, or the reason why one of the default ones was left out."""
    chosen = choose_all("fault", faults, FAULTS) or DEFAULT_FAULTS
    name = program.manifest().name
    status(f"{name}: building")
    with closing(Pool(program.build(), options.jobs or cores())) as pool:
        _require_checker_passes(pool)
        for fault in chosen:
            try:
                if fault != "kill":
                    _require_recordable(pool, fault)
            except UnavailableError as error:
                if faults:
                    raise
                yield f"skipped {fault}: {error}"
                continue
            bounds = replace(options, crashes=1)
            if not (options.workloads or options.seconds):
                runs = _DEFAULT_KILL_RUNS if fault == "kill" else _DEFAULT_RECORDED_RUNS
                bounds = replace(bounds, workloads=runs, seconds=DEFAULT_SECONDS)
            status(f"{name} under {fault}: checking")
            result = check(pool, Question(fault, _CHECKED, _CHECKED), bounds, lambda *_: None)
            yield program.with_replay_commands(replace(result, promised=_CHECKED))
