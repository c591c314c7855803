"""Tests a program that flushes cache lines, which the kernel cannot see.

The engine is loaded into it as a library, and records it as it would an allocator. Such a seed is
made of the places in that recording, so the program must make the same writes in each run. Seeds
from the first release are all of this kind.
"""

import os
import platform
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.base.room import FullError
from crashtest.base.steps import Step
from crashtest.building.build import Build, build_runtime, build_worker, cores, hides_flushes
from crashtest.config.manifest import Manifest
from crashtest.config.options import DEFAULT_SECONDS, Options
from crashtest.programs.program import CHECKED, Program
from crashtest.search import replay as engine_replay
from crashtest.search.campaign import Campaign, Question
from crashtest.search.failures import Listener
from crashtest.search.seed import Seed
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request

_DEFAULT_RUNS = 2
_FLUSHING_LIBRARY = re.compile(r"libpmem|libcrashtest")
_SYSTEM_LIBRARIES = ("/lib/", "/usr/lib/")


class UnrecordableError(CannotTestError):
    """The program's flushes cannot be recorded. Installing would not help, so it is no skip."""


def _with_hidden_flushes(modules: Iterable[str]) -> Iterator[str]:
    for module in sorted(modules):
        is_searched = "pmem" in module or not module.startswith(_SYSTEM_LIBRARIES)
        if is_searched and os.path.isfile(module) and hides_flushes(Path(module)):
            yield module


def are_made_by(modules: set[str]) -> bool:
    names = map(os.path.basename, modules)
    return any(map(_FLUSHING_LIBRARY.match, names)) or any(_with_hidden_flushes(modules))


def stands_in_for_tracer(fault: str) -> bool:
    """The tracer is written for x86-64 alone."""
    return platform.machine() != "x86_64" and fault != "disk"


def _build(program: Program) -> Build:
    commands = (
        program.arguments,
        ("sh", "-c", program.checker),
        ("sh", "-c", program.setup or ":"),
    )
    manifest = Manifest(
        path=Path.cwd(),
        name=program.name,
        sources=(),
        kind="program",
        commands=tuple(b"\0".join(map(os.fsencode, command)) for command in commands),
        timeout=program.timeout,
        env={"CRASHTEST_OUTPUT": os.devnull},
    )
    return Build(manifest, build_worker(), build_runtime(), True, None)


def _require_seen(modules: Iterable[str], fault: str) -> None:
    for module in _with_hidden_flushes(modules if fault != "page" else ()):
        raise UnrecordableError(
            f"{module} has flush instructions that cannot be seen, so {fault} would raise "
            'false alarms. Build it with CC="crashtest cc".'
        )


def _require_recordable(pool: Pool, program: Program, fault: str) -> None:
    operations = pool.build.manifest.fixed_operations()
    request = Request(
        fault, (Step(),), frozenset(CHECKED), operations=operations, task=C.TASK_RECORD
    )
    try:
        reply = pool.ask(request)
        if reply.violations:
            raise program.refusal(
                "it failed or hung while its flushes were recorded.", reply.output
            )
    except FullError:
        raise
    except CannotTestError as error:
        raise UnrecordableError(str(error)) from error
    _require_seen(reply.modules, fault)


def results(
    program: Program, modules: set[str], fault: str, options: Options, listener: Listener
) -> Iterator[Result]:
    _require_seen(modules, fault)
    found = listener.found
    listener = replace(
        listener, found=lambda each: found(replace(each, command=program.replay_command(each.seed)))
    )
    notes = ["Ignored for a program that flushes cache lines: --crashes."] * (options.crashes > 1)
    options = replace(options, crashes=1)
    if not (options.workloads or options.seconds):
        options = replace(options, workloads=_DEFAULT_RUNS, seconds=DEFAULT_SECONDS)
    with closing(Pool(_build(program), options.jobs or cores())) as pool:
        _require_recordable(pool, program, fault)
        campaign = Campaign(pool, Question(fault, CHECKED, CHECKED), options, listener)

        def result() -> Result:
            promised = replace(campaign.result(), promised=CHECKED)
            return program.with_replay_commands(promised.with_clipped(notes))

        try:
            campaign.search()
        except KeyboardInterrupt:
            yield result()
            raise
        yield result()


def replay(
    program: Program, seed: Seed, keep: Path | None, afresh: Callable[[], Result] | None
) -> Result:
    if not program.exists:
        raise CannotTestError(f"there is no program {program.arguments[0]}")
    result = engine_replay.replay(_build(program), seed, keep, afresh)
    return program.with_replay_commands(replace(result, promised=CHECKED))
