"""Measures what `crashtest exec` costs: recording beside `strace -f`, and checking beside a
loop."""

import os
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from crashtest.building.engine import build_tracer
from crashtest.config.options import Options
from crashtest.programs.files import Image
from crashtest.programs.operations import Recording
from crashtest.programs.program import Program
from crashtest.programs.search import Search
from crashtest.programs.tracer import Tracer, Watch
from crashtest.programs.workbench import Workbench
from crashtest.search.failures import NOBODY

_ROUNDS = 3
_SAVES = 1000
_SAVING = f"""
import os, sys
for count in range({_SAVES}):
    with open(sys.argv[1] + "/new", "w") as file:
        file.write(f"{{count}}\\n")
        file.flush()
        os.fsync(file.fileno())
    os.replace(sys.argv[1] + "/new", sys.argv[1] + "/count")
    print(count, flush=True)
"""
_PROGRAM = Program(
    (sys.executable, "-c", _SAVING, "{dir}"),
    "grep -q '[0-9]' {dir}/count",
    "echo 0 > {dir}/count",
    timeout=600,
)
_LOOP = 'for _ in $(seq "$1"); do sh -c "$2"; done'


@dataclass(frozen=True)
class ProgramSpeed:
    """The slowdowns are of the program's own time. `strace_slowdown` needs strace."""

    recording_slowdown: float
    strace_slowdown: float | None
    checks_per_second: float
    loop_checks_per_second: float


def _seconds(tracer: Tracer, *command: str, watch: Watch = Watch.NOTHING) -> float:
    ending = tracer.run(command, _PROGRAM.timeout, watch)
    if not ending.is_success:
        raise _PROGRAM.refusal(f"{command[0]} {ending}.", tracer.said())
    return ending.seconds


def _search(
    bench: Workbench, start: Image, recording: Recording, seconds: float
) -> tuple[int, float]:
    """The checks made, and the time taken. A time too short for a single check is doubled."""
    began = time.monotonic()
    search = Search(bench, start, recording, "page", Options(seconds=seconds, crashes=1), NOBODY)
    search.run()
    if count := search.result().states_checked:
        return count, time.monotonic() - began
    return _search(bench, start, recording, 2 * seconds)


def measure(seconds: float, status: Callable[[str], None]) -> ProgramSpeed:
    """The measurements take turns, and the best round of each counts."""
    strace = ("strace", "-f", "-o", os.devnull) if shutil.which("strace") else None
    plain, recorded, straced, rates, loop_rates = [], [], [], [], []
    with Workbench(_PROGRAM, 1) as bench:
        start = bench.set_up()
        recording = bench.record(start)
        tracer = Tracer(build_tracer(), bench.scratch / "timed")
        try:
            tracer.directory.mkdir()
            for number in range(_ROUNDS):
                status(f"programs: round {number + 1} of {_ROUNDS}")
                plain.append(_seconds(tracer, *_PROGRAM.arguments))
                recorded.append(_seconds(tracer, *_PROGRAM.arguments, watch=Watch.CHANGES))
                straced += [_seconds(tracer, *strace, *_PROGRAM.arguments)] if strace else []
                count, taken = _search(bench, start, recording, seconds / _ROUNDS)
                rates.append(count / taken)
                loop = ("sh", "-c", _LOOP, "loop", str(count), _PROGRAM.checker)
                loop_rates.append(count / _seconds(tracer, *loop))
        finally:
            tracer.close()
    slowdowns = (min(recorded) / min(plain), min(straced) / min(plain) if straced else None)
    return ProgramSpeed(*slowdowns, max(rates), max(loop_rates))
