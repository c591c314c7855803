"""Tests a program under each fault that is asked for, and replays a seed of one."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from crashtest.base.directories import scratch_root
from crashtest.base.errors import CannotTestError
from crashtest.base.faults import FLUSHES, TRAITS
from crashtest.base.results import BROKEN, BY_FAILURE, UNCHECKED, Result
from crashtest.base.room import FullError
from crashtest.base.vocabulary import choose_all
from crashtest.building.build import cores
from crashtest.config.options import Options
from crashtest.programs import acknowledgements, failures, files, flushes, kept_images
from crashtest.programs.files import Image
from crashtest.programs.kept_images import Kept
from crashtest.programs.model import State
from crashtest.programs.operations import STORE, STORES, Output, Recording
from crashtest.programs.program import CHECKED, Program
from crashtest.programs.search import Search
from crashtest.programs.tracer import Watch
from crashtest.programs.workbench import TracingError, Workbench
from crashtest.search.failures import NOBODY, Listener
from crashtest.search.seed import Seed, decode

FAULTS = tuple(
    name for name, fault in TRAITS.items() if not fault.is_clean and not fault.kills_first
)
_NO_LONGER_SO = (
    "The seed's own crash no longer fails, or no longer occurs. So it was searched afresh."
)
_ONE_JOB = "The files hold the path of {dir}, so one job checked them all, in that directory."


def _without_a_pass(result: Result, why: str | None) -> Result:
    """A failure stands, even in a test that was too weak to pass."""
    if not why or result.violations:
        return result
    unchecked = dict.fromkeys(CHECKED, UNCHECKED)
    return replace(result, properties=unchecked, exhaustive=False, notes=(why, *result.notes))


class _Run:
    """The program, run once and found to be testable."""

    def __init__(self, bench: Workbench, listener: Listener) -> None:
        self._bench = bench
        self._listener = listener
        program = bench.program
        if not program.exists:
            raise CannotTestError(f"there is no program {program.arguments[0]}")
        listener.status(f"{program.name}: recording")
        self._start = bench.set_up()
        self._untraced: TracingError | None = None
        self.recording: Recording | None = None
        end = self._run_once()
        bench.require_checker_passes(end)
        self._needs_output = bench.checker_reads_output(self._typical_images(end))
        self._why_no_pass = self._await_acknowledgements(end) if self._needs_output else None
        self._notes = []
        if self._holds_own_path(end) and bench.jobs > 1:
            bench.keep_to_one_directory()
            self._notes.append(_ONE_JOB)

    def _run_once(self) -> Image:
        try:
            self.recording = recording = self._bench.record(self._start)
            end = State(recording, "kill").advance(len(recording.operations)).image()
            is_idle = all(isinstance(each.changes[0], Output) for each in recording.operations)
        except TracingError as error:
            self._untraced = error
            end = self._bench.run_plainly(self._start)[1]
            is_idle = False
        if is_idle:
            raise self._bench.program.refusal("the program changed nothing in {dir}")
        return end

    def _typical_images(self, end: Image) -> Iterator[Image]:
        """A checker may do without the output where the program has finished, or not begun."""
        if self.recording:
            yield end
            state, count = State(self.recording, "kill"), len(self.recording.operations)
            for point in sorted({count // 2, count * 3 // 4}):
                yield state.advance(point).image()

    def _await_acknowledgements(self, end: Image) -> str | None:
        """Take the recording in which they come soonest. Gives what is still wrong with them."""
        if not (self.recording and end.output):
            return acknowledgements.NEVER_MADE
        try:
            on_terminal = self._bench.record(self._start, Watch.ON_TERMINAL)
        except FullError:
            raise
        except CannotTestError:  # it does something else on a terminal, such as wait for a key
            on_terminal = None
        self.recording, why = acknowledgements.timeliest(self.recording, on_terminal)
        return why

    def _holds_own_path(self, end: Image) -> bool:
        path = os.fsencode(self._bench.directory)
        changes = (
            c
            for each in (self.recording.operations if self.recording else ())
            for c in each.changes
        )
        written = (c[-1] for c in changes if isinstance(c[-1], bytes))
        return (
            self._start.mentions(path)
            or end.mentions(path)
            or any(path in data for data in written)
        )

    def _flushes(self, or_streams: bool = False) -> bool:
        return bool(self.recording and flushes.are_made_by(self.recording.modules, or_streams))

    def default_faults(self) -> tuple[str, ...]:
        """Flushes matter only to mapped files, and a program may just be linked with libpmem. One
        that syncs its mappings, and writes other files with calls, is made for a disk as well."""
        calls = {each.call for each in self.recording.operations} if self.recording else set()
        if flushes.stands_in_for_tracer("evict"):
            return "kill", "evict"
        if calls.isdisjoint((STORE, STORES)) or not self._flushes():
            return "kill", "disk"
        uses_a_disk = "msync" in calls and any("write" in call for call in calls)
        return ("kill", "evict", "disk") if uses_a_disk else ("kill", "evict")

    def results(self, fault: str, options: Options) -> Iterator[Result]:
        """One result. After an interrupt it is given too, before the interrupt goes on."""
        program = self._bench.program
        if self._untraced and not TRAITS[fault].is_kill and not flushes.stands_in_for_tracer(fault):
            raise self._untraced
        if not TRAITS[fault].is_kill and (
            self._untraced or (TRAITS[fault].durable_by == FLUSHES and self._flushes(True))
        ):
            why = acknowledgements.NOT_RECORDED if self._needs_output else None
            for result in flushes.results(program, fault, options, self._listener):
                yield _without_a_pass(result, why)
            return
        search = Search(self._bench, self._start, self.recording, fault, options, self._listener)
        notes = list(self._notes)
        if self._untraced:
            notes.append(f"Only real kills were made, since {self._untraced}")
        try:
            search.run()
        except KeyboardInterrupt:
            yield search.result()
            raise
        result = _without_a_pass(search.result(), self._why_no_pass)
        yield replace(result, notes=(*result.notes, *notes))


def run(
    program: Program, faults: Sequence[str], options: Options, listener: Listener = NOBODY
) -> Iterator[Result]:
    """Gives a result for each fault. A default one that cannot be tested here is unchecked."""
    chosen = choose_all("fault", faults, FAULTS)
    program.require_usable()
    listener.status(f"{program.name}: building")
    with Workbench(program, options.jobs or cores()) as bench:
        once = _Run(bench, listener)
        for fault in chosen or once.default_faults():
            try:
                yield from once.results(fault, options)
            except (TracingError, flushes.UnrecordableError) as error:
                if faults:
                    raise
                untested = Result(program.name, fault, 0, 0, 0, False, {}, (), CHECKED, CHECKED)
                yield _without_a_pass(untested, f"{error} Or leave this out, with --fault kill.")


def _home_of(kept: Kept) -> Path | None:
    is_ours = re.fullmatch(r"crashtest-[0-9a-f]+", kept.home)
    return (
        scratch_root() / kept.home
        if is_ours and not (scratch_root() / kept.home).exists()
        else None
    )


def _replay_image(program: Program, seed: Seed, kept: Kept) -> Result:
    """The kept image shows a fix of the checker, and only a new search shows one of the program."""
    with Workbench(program, 1, _home_of(kept)) as bench:
        start = time.monotonic()
        verdict = bench.check(kept.image)
        seconds = time.monotonic() - start
        bench.require_checker_runs(verdict)
        bench.require_room_to_check(kept.image, verdict)
        try:
            once = _Run(bench, NOBODY)
        except CannotTestError:  # the image fails even where the program cannot run
            if verdict.ending.is_success:
                raise
            once = None
        habits = tuple(once.recording.habits()) if once and once.recording else kept.habits
        if once and (verdict.ending.is_success or (kept.habits and habits != kept.habits)):
            (result,) = once.results(seed.fault, Options(jobs=1, crashes=kept.crashes))
            why = (
                "Its image now passes."
                if verdict.ending.is_success
                else ("The checker still rejects its image, but the program now makes other calls.")
            )
            if verdict.ending.is_success or not result.violations:
                return replace(result, notes=(f"{why} So it was searched afresh.", *result.notes))
    violation = failures.violation_of(program, seed.fault, kept, verdict, seed.kept_trace)
    note = "This is the image that was kept. To test a changed program, run exec without --replay."
    return Result(
        *(program.name, seed.fault, 1, 1, seconds, False, {CHECKED[0]: BROKEN}),
        *((violation,), CHECKED, CHECKED, (note,)),
        stopped_by=BY_FAILURE,
    )


def may_be_of(program: Program, seed: Seed) -> bool:
    """A kept image says which command it is of. A seed of any other kind does not."""
    if not seed.is_image:
        return not seed.target
    return kept_images.load(seed.kept_trace).command == [program.checker, *program.arguments]


def replay(program: Program, seed: Seed, keep: Path | None = None) -> Result:
    """With `keep`, the image is written there."""
    program.require_usable()

    def afresh() -> Result:
        (result,) = run(program, [seed.fault], Options(jobs=1, crashes=1))
        return replace(result, notes=(_NO_LONGER_SO, *result.notes))

    if seed.is_image:
        result = _replay_image(program, seed, kept_images.load(seed.kept_trace))
    else:
        needs_engine = TRAITS[seed.fault].durable_by == FLUSHES
        result = flushes.replay(program, seed, keep, None if needs_engine else afresh)
    failing = decode(result.violations[0].seed) if result.violations else seed
    if keep and failing.is_image:
        files.write_image(kept_images.load(failing.kept_trace).image, keep)
    return result
