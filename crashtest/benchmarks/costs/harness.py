"""Links a target with the C benchmarks in native/costs, and runs one benchmark at a time.

The target is built without hooks, the calls into the engine, so that it runs at its real speed.
"""

import contextlib
import functools
import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.cache import cached
from crashtest.base.directories import NATIVE, TARGETS
from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.building.build import cores
from crashtest.building.compiler import Compiler, default_compiler, find_compiler, run_tool
from crashtest.building.manifest_flags import (
    compile_flags,
    library_files,
    link_command,
)
from crashtest.building.missing_packages import why_unavailable
from crashtest.building.translations import require_plain
from crashtest.config.manifest import Manifest, show_size
from crashtest.workers.worker import new_scratch

SOURCES = NATIVE / "costs"
FLAGS = [
    *("-std=gnu11", "-D_GNU_SOURCE", "-O2", "-pthread"),
    *(f"-I{NATIVE / 'include'}", f"-I{TARGETS / 'common'}"),
]
_CLEANING_SECONDS = 10
_SAID_BYTES = 400


class NoAllocatorError(CannotTestError):
    """The target has no ct_alloc."""


@dataclass(frozen=True)
class Run:
    """The arguments of native/costs/main.c."""

    benchmark: str
    heap_bytes: int
    amount: int = 0
    threads: int = 1
    seconds: float = 0


def _compile(compiler: Compiler, flags: Sequence[str], source: Path, folder: Path) -> Path:
    command = [*compiler.command, *flags, str(source)]
    inputs = [compiler, flags, run_tool([*command, "-E"], folder), source.read_bytes()]
    return cached("plain.o", inputs, lambda path: run_tool([*command, "-c", "-o", path], folder))


@functools.cache
def _harness() -> tuple[Path, ...]:
    sources = sorted(SOURCES.glob("*.c"))
    return tuple(_compile(default_compiler(), FLAGS, source, SOURCES) for source in sources)


def _compile_target(manifest: Manifest, compiler: Compiler, source: Path) -> Path:
    return _compile(compiler, compile_flags(manifest, source), source, manifest.path.parent)


def _link(manifest: Manifest, compiler: Compiler, objects: list[Path]) -> Path:
    files = library_files(manifest)
    for file in files:
        require_plain(file, file.read_bytes())
    command = link_command(manifest, compiler, list(map(str, objects)))
    command += ["-lm", "-ldl"]  # in a crash test, the worker links these for the target
    inputs = [compiler, command, *(file.read_bytes() for file in files)]
    folder = manifest.path.parent
    return cached("costs", inputs, lambda path: run_tool([*command, "-o", path], folder))


def _explain(manifest: Manifest, error: CannotTestError) -> CannotTestError:
    said = str(error)
    if why := why_unavailable(manifest, error):
        return UnavailableError(f"it {why}")
    if re.search(r"undefined.*\bct_alloc\b", said):
        return NoAllocatorError("it has no ct_alloc")
    return error


def build_program(manifest: Manifest) -> Path:
    compiler = find_compiler(manifest.compiler)
    compile_one = functools.partial(_compile_target, manifest, compiler)
    try:
        with ThreadPoolExecutor(cores()) as pool:
            objects = list(pool.map(compile_one, (*manifest.sources, *manifest.bench_sources)))
        return _link(manifest, compiler, [*_harness(), *objects])
    except CannotTestError as error:
        raise _explain(manifest, error) from error


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Close the benchmark's input, which makes it kill its child and remove its files."""
    assert process.stdin and process.stdout
    process.stdin.close()
    process.stdout.close()
    try:
        process.wait(_CLEANING_SECONDS)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def run_program(
    manifest: Manifest, program: Path, run: Run, patience_seconds: float
) -> tuple[float, ...]:
    """Run one benchmark and return its figures, or none if it does not apply."""
    scratch = new_scratch()
    if shutil.disk_usage(scratch.parent).free < run.heap_bytes:
        raise CannotTestError(f"{scratch.parent} has no room for {show_size(run.heap_bytes)}")
    numbers = (run.heap_bytes, run.amount, run.threads, round(1e9 * run.seconds))
    with contextlib.ExitStack() as stack:
        said = stack.enter_context(tempfile.TemporaryFile())
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        process = subprocess.Popen(
            [str(program), run.benchmark, str(scratch), *map(str, numbers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=said,
            env={**os.environ, **manifest.env},
            start_new_session=True,
        )
        stack.callback(_stop, process)
        assert process.stdout
        waiting = select.poll()
        waiting.register(process.stdout)
        if not waiting.poll(1000 * patience_seconds):
            raise CannotTestError(f"it did not finish in {patience_seconds:.3g} seconds")
        words = process.stdout.read().split()
        if process.wait():
            said.seek(max(said.seek(0, os.SEEK_END) - _SAID_BYTES, 0))
            lines = said.read().decode(errors="replace").strip().splitlines()
            raise CannotTestError("; ".join(lines) or "it exited")
    try:
        return tuple(map(float, words))
    except ValueError as error:
        raise CannotTestError("it printed something before main") from error
