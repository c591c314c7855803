"""Tests a program that flushes cache lines, which the kernel cannot see.

The engine is loaded into it as a library, and records it as it would an allocator. Such a seed is
made of the places in that recording, so the program must make the same writes in each run.
"""

import os
import platform
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from crashtest.base.cache import cached
from crashtest.base.errors import CannotTestError
from crashtest.base.faults import TRAITS
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.base.room import FullError
from crashtest.base.steps import Step
from crashtest.building import translations
from crashtest.building.build import Build, cores, is_installed, is_systems_own
from crashtest.building.elf import MAGIC
from crashtest.building.engine import build_runtime, build_worker
from crashtest.config.manifest import Manifest
from crashtest.config.options import DEFAULT_SECONDS, Options
from crashtest.programs.program import CHECKED, Program
from crashtest.search import replay as engine_replay
from crashtest.search.campaign import Campaign, Question
from crashtest.search.failures import Listener
from crashtest.search.seed import Seed
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

_DEFAULT_RUNS = 2
_LARGEST_TRANSLATED_BYTES = 8 << 20  # of a program or a library that has no flush of its own


class UnrecordableError(CannotTestError):
    """The program's flushes cannot be recorded. Installing would not help, so it is no skip."""


def _own_modules(modules: Iterable[str]) -> list[Path]:
    """Those that may touch a heap. OpenSSL, for one, flushes only to time the memory bus."""
    paths = (Path(module) for module in sorted(modules) if os.path.isfile(module))
    own = (path for path in paths if "pmem" in path.name or not is_installed(path))
    return [path for path in own if not is_systems_own(path) and "libcrypto" not in path.name]


def _persisting_in(module: Path) -> str:
    """The kinds of instruction that it has, of "flush" and "stream"."""
    contents = module.read_bytes()

    def write(path: Path) -> None:
        from crashtest.building.translating.inventory import persisting_kinds

        path.write_text(" ".join(persisting_kinds(contents)))

    if not (translations.IS_POSSIBLE and contents.startswith(MAGIC)):
        return ""
    translations.require_plain(module, contents)
    return cached("persisting", [contents, translations.translator_source()], write).read_text()


def _is_small(module: Path) -> bool:
    return module.stat().st_size <= _LARGEST_TRANSLATED_BYTES


def _is_tool(module: Path) -> bool:
    return str(module).startswith(("/bin/", "/usr/bin/"))


def are_made_by(modules: set[str], or_streams: bool) -> bool:
    """Many large programs have non-temporal stores only to copy their own memory."""
    kinds = {module: _persisting_in(module) for module in _own_modules(modules)}
    return any(
        "flush" in found or (or_streams and "stream" in found and _is_small(module))
        for module, found in kinds.items()
    )


def stands_in_for_tracer(fault: str) -> bool:
    """The tracer is written for x86-64 alone."""
    return platform.machine() != "x86_64" and not TRAITS[fault].loses_changes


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
    return Build(manifest, build_worker(), build_runtime())


def _translated_build(program: Program, fault: str) -> Build:
    """Record it once, to see that it can be, and which code of its own it runs."""
    build = _build(program)
    operations = build.manifest.fixed_operations()
    request = Request(
        fault, (Step(),), frozenset(CHECKED), operations=operations, task=C.TASK_RECORD
    )
    try:
        with Worker(build) as worker:
            reply = worker.ask(request)
        if reply.violations:
            raise program.refusal(
                "it failed or hung while its flushes were recorded.", reply.output
            )
    except FullError:
        raise
    except CannotTestError as error:
        raise UnrecordableError(str(error)) from error
    own = _own_modules(reply.modules)
    if are_made_by(set(reply.modules), or_streams=True):
        build.translations.add(
            each
            for each in own
            if "flush" in _persisting_in(each) or (_is_small(each) and not _is_tool(each))
        )
    return build


def results(program: Program, fault: str, options: Options, listener: Listener) -> Iterator[Result]:
    found = listener.found
    listener = replace(
        listener, found=lambda each: found(replace(each, command=program.replay_command(each.seed)))
    )
    notes = ["Ignored for a program that flushes cache lines: --crashes."] * (options.crashes > 1)
    options = replace(options, crashes=1)
    if not (options.workloads or options.seconds):
        options = replace(options, workloads=_DEFAULT_RUNS, seconds=DEFAULT_SECONDS)
    with closing(Pool(_translated_build(program, fault), options.jobs or cores())) as pool:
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
    result = engine_replay.replay(_translated_build(program, seed.fault), seed, keep, afresh)
    return program.with_replay_commands(replace(result, promised=CHECKED))
