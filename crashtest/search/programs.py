"""Crash-tests a whole program, for `crashtest exec`.

A program has no adapter through which crashtest could look at its data. The user gives a checker
command instead, which must exit with 0 on every crash image.
"""

import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from crashtest.base.directories import scratch_root
from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.base.records import C, text_of
from crashtest.base.results import Result
from crashtest.base.steps import Step
from crashtest.base.vocabulary import choose_all
from crashtest.building.build import Build, build_runtime, build_worker, cores, hides_flushes
from crashtest.config.manifest import Manifest
from crashtest.config.options import DEFAULT_SECONDS, Options
from crashtest.search.campaign import Campaign, Question
from crashtest.search.failures import Listener
from crashtest.search.shrink import case_of
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Reply, Request

FAULTS = ("kill", "evict", "tear", "page")
DEFAULT_FAULTS = ("kill", "evict")
_CHECKED = ("recovers",)
_DEFAULT_KILL_RUNS = 25
_DEFAULT_RECORDED_RUNS = 2
_DEFAULT_TIMEOUT = 10.0


@dataclass(frozen=True)
class Program:
    arguments: tuple[str, ...]
    checker: str
    setup: str | None
    timeout: float

    def _name(self) -> str:
        """The program's name for reports. A leading `env NAME=VALUE...` is skipped."""
        first, *rest = self.arguments
        if os.path.basename(first) == "env":
            word = next((word for word in rest if "=" not in word), first)
            first = first if word.startswith("-") else word
        return os.path.basename(first)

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
            name=self._name(),
            sources=(),
            kind="program",
            commands=tuple(b"\0".join(map(os.fsencode, command)) for command in commands),
            timeout=self.timeout,
        )

    def replay_command(self, seed: str) -> str:
        """The command line that replays a seed. A seed holds no code, so it repeats the user's
        commands.
        """
        setup = ["--setup", self.setup] if self.setup else []
        timeout = ["--timeout", f"{self.timeout:g}"] * (self.timeout != _DEFAULT_TIMEOUT)
        options = ["--replay", seed, *timeout, *setup, "--check", self.checker]
        return shlex.join(["crashtest", "exec", *options, "--", *self.arguments])

    def with_replay_commands(self, result: Result) -> Result:
        violations = (
            replace(found, command=self.replay_command(found.seed)) for found in result.violations
        )
        return replace(result, violations=tuple(violations))

    def build(self) -> Build:
        return Build(self.manifest(), build_worker(), build_runtime(), True, None)


def _complaint(pool: Pool, reply: Reply, when: str) -> str:
    finding, manifest = reply.violations[0].finding, pool.build.manifest
    if finding.reason == C.REASON_CHECK_FAILED:
        what = f"the checker {text_of(finding.text)} {when}."
    else:
        phases = {C.PHASE_CHECK: "the checker", C.PHASE_CREATE: "the setup command"}
        late = f"did not end in {manifest.timeout:g} s {when}. Raise --timeout if it is only slow."
        how = late if finding.reason == C.REASON_HANG else f"failed {when}."
        what = f"{phases.get(finding.phase, 'the program')} {how}"
    said = f"\nIt printed:\n{reply.output.rstrip()}" if reply.output.strip() else ""
    return f"{manifest.name} cannot be tested: {what}{said}"


def _one_run(pool: Pool, fault: str) -> Request:
    operations = pool.build.manifest.fixed_operations()
    return Request(fault, (Step(),), frozenset(_CHECKED), operations=operations)


def _require_checker_passes(pool: Pool) -> None:
    request = _one_run(pool, "restart")
    reply = pool.ask(request)
    if reply.violations:
        if reply.violations[0].finding.reason == C.REASON_CHECK_FAILED:
            again = pool.ask(case_of(request, reply, reply.violations[0]).replay_request())
            reply = replace(reply, output=again.output)  # of just one run of the checker
        raise CannotTestError(_complaint(pool, reply, "with no crash"))


def _require_recordable(pool: Pool, fault: str) -> None:
    """Refuse a program whose flushes cannot all be seen, as it would raise false alarms."""
    try:
        reply = pool.ask(replace(_one_run(pool, fault), task=C.TASK_RECORD))
    except CannotTestError as error:
        raise UnavailableError(str(error)) from error
    if reply.violations:
        raise UnavailableError(_complaint(pool, reply, "while it was recorded"))
    for module in map(Path, reply.modules if fault != "page" else ()):
        if hides_flushes(module):
            raise UnavailableError(
                f"{module} has flush instructions that cannot be seen, so {fault} would raise "
                'false alarms. Build it with CC="crashtest cc".'
            )


def run(
    program: Program, faults: Sequence[str], options: Options, listener: Listener
) -> Iterator[Result | str]:
    """Gives a result for each fault, or the reason why one of the default ones was left out."""
    chosen = choose_all("fault", faults, FAULTS) or DEFAULT_FAULTS
    name = program.manifest().name
    listener.status(f"{name}: building")
    found = listener.found
    listener = replace(
        listener, found=lambda each: found(replace(each, command=program.replay_command(each.seed)))
    )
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
            campaign = Campaign(pool, Question(fault, _CHECKED, _CHECKED), bounds, listener)
            campaign.require_testable()
            try:
                campaign.search()
            except KeyboardInterrupt:
                yield program.with_replay_commands(replace(campaign.result(), promised=_CHECKED))
                raise
            yield program.with_replay_commands(replace(campaign.result(), promised=_CHECKED))
