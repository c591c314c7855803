"""Runs the user's commands, each job in a directory of its own, and refuses those that fail."""

import contextlib
import math
import os
import queue
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crashtest.base import room
from crashtest.base.errors import CannotTestError, UnavailableError
from crashtest.building.engine import build_tracer
from crashtest.programs import files, log
from crashtest.programs.files import Image
from crashtest.programs.model import State
from crashtest.programs.operations import Output, Recording
from crashtest.programs.program import Program
from crashtest.programs.tracer import Ending, Tracer, Watch
from crashtest.workers.worker import new_scratch

_CANNOT_RUN = ("126", "127")  # the shell's statuses
_SPARE_SECONDS = 0.25
_RECORDED = {"PMEM_IS_PMEM_FORCE": "0"}  # so that libpmem uses msync
_PLAIN_TERMINAL = {"TERM": "dumb", "NO_COLOR": "1", "PAGER": "cat", "GIT_PAGER": "cat"}
_HOW_TO_ALLOW = (
    "Allow ptrace and seccomp: give a container --cap-add=SYS_PTRACE, set "
    "kernel.yama.ptrace_scope to 0 or 1, and run crashtest outside any debugger or strace."
)


class TracingError(UnavailableError):
    """This machine does not let a program be traced."""


class TimeUpError(Exception):
    """The bench's deadline has come. It cut off a command that had run for `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


@dataclass(frozen=True)
class Verdict:
    ending: Ending
    said: str = ""
    reads: log.Reads | None = None


def denial_note(recording: Recording) -> list[str]:
    names = ", ".join(sorted(recording.denied))
    note = f"The program was told that the system lacks {names}, which cannot be followed."
    return [note] * bool(names)


def _first_difference(image: Image, other: Image) -> bytes | None:
    for path in sorted(image.nodes.keys() | other.nodes.keys()):
        nodes = (image.nodes.get(path), other.nodes.get(path))
        facts = [node and (node.content, node.target) for node in nodes]
        if facts[0] != facts[1]:
            return path
    return None


class Workbench:
    """Files that hold their own directory's path work only there. So the program runs in the first
    job's directory, and for such files every checker does too. `scratch` may name the place."""

    def __init__(self, program: Program, jobs: int, scratch: Path | None = None) -> None:
        self.program = program
        self.jobs = jobs
        self.deadline = math.inf  # no command runs past this monotonic time
        self.scratch = scratch or new_scratch()
        self._tracers: list[Tracer] = []
        self._idle: queue.SimpleQueue[Tracer] = queue.SimpleQueue()

    def __enter__(self) -> "Workbench":
        executable = build_tracer()
        self.scratch.mkdir(mode=0o700)
        try:
            for job in range(self.jobs):
                self._tracers.append(Tracer(executable, self.scratch / str(job)))
                self._idle.put(self._tracers[-1])
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for tracer in self._tracers:
            tracer.close()
        with contextlib.suppress(OSError):  # a job may still be writing an image
            files.remove(self.scratch)

    def end_commands(self) -> None:
        for tracer in self._tracers:
            tracer.end()

    @property
    def directory(self) -> Path:
        return self._tracers[0].directory

    def keep_to_one_directory(self) -> None:
        self.jobs = 1
        self._idle = queue.SimpleQueue()
        self._idle.put(self._tracers[0])

    @contextlib.contextmanager
    def _holding(self, image: Image, tracer: Tracer | None = None) -> Iterator[Tracer]:
        chosen = tracer or self._idle.get()
        try:
            files.remove(chosen.directory)
            files.write_image(image, chosen.directory)
            yield chosen
        except OSError as error:
            if room.is_lacking(error):
                raise room.full_scratch(self.scratch.parent) from error
            raise CannotTestError(
                f"cannot keep an image in {self.scratch}: {error.strerror}. "
                "Set CRASHTEST_SCRATCH to another directory."
            ) from error
        finally:
            if not tracer:
                self._idle.put(chosen)

    def _run(
        self,
        tracer: Tracer,
        command: Sequence[str],
        watch: Watch = Watch.NOTHING,
        settings: Mapping[str, str] | None = None,
        kill_after: float = math.inf,
    ) -> Ending:
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise TimeUpError(0)
        ending = tracer.run(command, self.program.timeout, watch, settings, min(kill_after, left))
        if ending.kind == "full":
            raise room.full_scratch(self.scratch.parent)
        room.require_in_scratch(self.scratch.parent)
        if ending.kind == "killed" and left < kill_after:
            raise TimeUpError(ending.seconds)
        return ending

    def _require(self, who: str, ending: Ending, said: str, when: str = "with no crash") -> None:
        program = self.program
        if ending.kind == "forbidden":
            raise TracingError(f"{program.name} cannot be traced: {ending.detail}. {_HOW_TO_ALLOW}")
        if ending.kind == "trouble":
            raise program.refusal(f"{ending.detail}.")
        if ending.kind == "unstarted":
            raise program.refusal(f"{who} cannot be run: {ending.detail}", said)
        if ending.kind == "hang":
            late = (
                f"did not end in {program.timeout:g} s {when}. Raise --timeout if it is only slow."
            )
            raise program.refusal(f"{who} {late}", said)
        if not ending.is_success:
            raise program.refusal(f"{who} {ending} {when}.", said)

    def set_up(self) -> Image:
        tracer = self._tracers[0]
        files.remove(tracer.directory)
        tracer.directory.mkdir()
        if self.program.setup:
            ending = self._run(tracer, ("sh", "-c", self.program.setup))
            self._require("the setup command", ending, tracer.said())
        return files.read_image(tracer.directory)

    def _image_left(self, tracer: Tracer) -> Image:
        if not tracer.directory.is_dir():
            raise self.program.refusal("it removes {dir} itself.")
        return files.read_image(tracer.directory)

    def _recording(self, tracer: Tracer, start: Image) -> Recording:
        """What was recorded must add up to the files that are really there."""
        recording = log.read_recording(tracer.log.read_bytes(), start)
        tracer.log.unlink()
        expected = State(recording, "kill").advance(len(recording.operations)).image()
        path = _first_difference(expected, self._image_left(tracer))
        if path is not None:
            raise self.program.refusal(
                f'"{os.fsdecode(path)}" changed in a way that cannot be followed, such as by a '
                "process that the command did not start."
            )
        return recording

    def _run_program(self, tracer: Tracer, watch: Watch, kill_after: float = math.inf) -> Ending:
        settings = dict(_RECORDED) if watch else {}
        if watch == Watch.ON_TERMINAL:
            settings |= _PLAIN_TERMINAL
        program = self.program
        ending = self._run(tracer, program.arguments, watch, settings, kill_after)
        if ending.kind == "unstarted":
            raise program.refusal(f"{program.arguments[0]} cannot be run: {ending.detail}")
        return ending

    def record(self, start: Image, watch: Watch = Watch.CHANGES) -> Recording:
        with self._holding(start, self._tracers[0]) as tracer:
            ending = self._run_program(tracer, watch)
            said = tracer.said()
            if ending.kind in ("exit", "signal") and not ending.is_success:
                recording = log.read_recording(tracer.log.read_bytes(), start)
                said = "\n".join([said.rstrip(), *denial_note(recording)])
            self._require("the program", ending, said)
            return self._recording(tracer, start)

    def run_plainly(self, start: Image, kill_after: float = math.inf) -> tuple[Ending, Image]:
        """Run the program untraced, and perhaps kill it. Gives the image that it leaves."""
        with self._holding(start, self._tracers[0]) as tracer:
            ending = self._run_program(tracer, Watch.NOTHING, kill_after)
            if ending.kind != "killed":
                self._require("the program", ending, tracer.said())
            return ending, replace(self._image_left(tracer), output=tracer.output.read_bytes())

    def _run_checker(
        self, tracer: Tracer, image: Image, watch: Watch, kill_after: float = math.inf
    ) -> Ending:
        tracer.acknowledged.write_bytes(image.output)
        command = ("sh", "-c", self.program.checker)
        settings = {"CRASHTEST_OUTPUT": str(tracer.acknowledged)}
        ending = self._run(tracer, command, watch, settings, kill_after)
        if ending.kind in ("trouble", "unstarted") and not watch:
            self._require("the checker", ending, "")
        return ending

    def check(self, image: Image, watch: Watch = Watch.NOTHING, first_job: bool = False) -> Verdict:
        """Any thread may call this, but with `first_job` no other may."""
        with self._holding(image, self._tracers[0] if first_job else None) as tracer:
            ending = self._run_checker(tracer, image, watch)
            if not ending.is_success:
                return Verdict(ending, tracer.said())
            return Verdict(ending, reads=log.read_reads(tracer.log.read_bytes()) if watch else None)

    def checker_reads_output(self, images: Iterable[Image]) -> bool:
        """On any of these. It is given some output, since it may look at the size first. It may
        hang on the later images, so there it gets little more time than it took on the first."""
        most_seconds = math.inf
        for image in images:
            with self._holding(image, self._tracers[0]) as tracer:
                given = replace(image, output=image.output or b"\n")
                ending = self._run_checker(tracer, given, Watch.READS, most_seconds)
                if tracer.log.exists() and log.has_read_of_output(tracer.log.read_bytes()):
                    return True
            most_seconds = min(most_seconds, 3 * ending.seconds + _SPARE_SECONDS)
        return False

    def require_room_to_check(self, image: Image, verdict: Verdict) -> None:
        """A checker that ran out of room may have cleared up. Only its calls show that."""
        if not verdict.ending.is_success and verdict.ending.kind != "hang":
            with self._holding(image) as tracer:
                self._run_checker(tracer, image, Watch.CHANGES)

    def require_checker_passes(self, image: Image) -> None:
        verdict = self.check(image, first_job=True)
        self.require_checker_runs(verdict)
        self.require_room_to_check(image, verdict)
        self._require("the checker", verdict.ending, verdict.said)

    def require_checker_runs(self, verdict: Verdict) -> None:
        if verdict.ending.kind == "exit" and verdict.ending.detail in _CANNOT_RUN:
            raise self.program.refusal(
                f"the checker cannot be run: it {verdict.ending}", verdict.said
            )

    def record_checker(self, image: Image) -> Recording:
        """What the checker prints is no acknowledgement, so it is left out."""
        with self._holding(image) as tracer:
            ending = self._run_checker(tracer, image, Watch.CHANGES)
            self._require("the checker", ending, tracer.said(), "while it was recorded")
            recording = self._recording(tracer, image)
        kept = [each for each in recording.operations if not isinstance(each.changes[0], Output)]
        return replace(recording, operations=kept)
