"""Searches for a crash of a program, under one fault, that its checker rejects.

The minimum comes first, whatever the number of rounds. A time that the user gave is the bench's
deadline, and ends even a command that is running. The default time only lets no more be started,
and it is stretched for the minimum.
"""

import itertools
import math
import random
import time
from collections import Counter
from collections.abc import Iterator

from crashtest.base.faults import FLUSHES, TRAITS
from crashtest.base.results import (
    BROKEN,
    BY_FAILURE,
    BY_INTERRUPT,
    BY_SECONDS,
    BY_WORKLOADS,
    HELD,
    TIME_RAN_OUT,
    UNCHECKED,
    Result,
    Violation,
)
from crashtest.config.options import SURVEY_SECONDS, Options
from crashtest.programs import failures
from crashtest.programs.crash_points import Crash, CrashPoints
from crashtest.programs.files import Image
from crashtest.programs.judge import Judge
from crashtest.programs.operations import Recording
from crashtest.programs.program import CHECKED
from crashtest.programs.workbench import TimeUpError, Verdict, Workbench, denial_note
from crashtest.search.failures import Listener

_DEFAULT_ROUNDS = 25
_CRASHES_IN_A_ROUND = 400  # of which many give an image that was seen before
_KILLS_IN_A_ROUND = 8
_KILL_ROUNDS_WHEN_COVERED = 2
_RECOVERIES_IN_A_ROUND = 24
_CRASHES_OF_A_RECOVERY = 120


class Search:
    """`recording` is None if the program cannot be traced, and then only real kills are made."""

    def __init__(
        self,
        bench: Workbench,
        start: Image,
        recording: Recording | None,
        fault: str,
        options: Options,
        listener: Listener,
    ) -> None:
        self._bench = bench
        self._start = start
        self._recording = recording
        self._fault = fault
        self._options = options
        self._listener = listener
        self._chance = random.Random(options.seed)
        self._judge = Judge(bench)
        self._began = time.monotonic()
        self._deadline = self._began + (options.seconds_bound() or math.inf)
        self._points = recording and CrashPoints(recording, fault, self._chance)
        self._crashes = self._points.crashes() if self._points else iter(())
        self._has_minimum = not recording
        self._is_covered = not recording  # every image of the recording has been given
        self._habits: Counter[tuple[str, ...]] = Counter()  # of the recoveries that were crashed
        self._kill_range: tuple[float, float] | None = None
        self._counts: Counter[str] = Counter()
        self._stopped_by = BY_INTERRUPT  # unless it gets further
        self._seconds: float | None = None
        self._violation: Violation | None = None

    def _has_time(self) -> bool:
        return not self._violation and (
            time.monotonic() < self._deadline or not self._judge.checked
        )

    def _status(self, doing: str) -> None:
        name = self._bench.program.name
        self._listener.status(
            f"{name} under {self._fault}: {doing}, {self._judge.checked:,} states"
        )

    def _confirm(self, image: Image, verdict: Verdict) -> None:
        """The search is over, and its time does not bound what follows."""
        self._bench.deadline = math.inf
        self._bench.require_room_to_check(image, verdict)

    def _take_failure(self, crash: Crash, image: Image, verdict: Verdict) -> None:
        bench, fault = self._bench, self._fault
        self._seconds = time.monotonic() - self._began
        self._confirm(image, verdict)
        kept = failures.keep_crash(bench, fault, crash, image, is_shrunk=False)
        self._violation = failures.violation_of(bench.program, fault, kept, verdict)
        self._listener.found(self._violation)
        self._status("shrinking")
        least = failures.Shrinker(bench, fault, crash, image, verdict)
        least.shrink()
        kept = failures.keep_crash(bench, fault, least.crash, least.image, not least.is_cut_short)
        self._violation = failures.violation_of(bench.program, fault, kept, least.verdict)

    def _check(
        self, crashes: Iterator[tuple[Crash, Image]], count: float, until: float
    ) -> tuple[bool, list[tuple[Crash, Image]]]:
        """Returns whether the crashes ran out, and those whose recovery is to be crashed."""
        has_ended = False

        def given() -> Iterator[tuple[Crash, Image]]:
            nonlocal has_ended
            for taken, each in enumerate(crashes, 1):
                yield each
                if taken == count or (self._judge.checked and time.monotonic() > until):
                    return
            has_ended = True

        passed: list[tuple[Crash, Image]] = []
        verdicts = self._judge.verdicts(given())
        for number, (crash, image, verdict) in enumerate(verdicts):
            if not verdict.ending.is_success:
                verdicts.close()
                self._take_failure(crash, image, verdict)
                return False, []
            self._status("checking")
            if crash.depth < self._options.crashes:  # an even sample of those that passed
                place = self._chance.randrange(number + 1)
                room = _RECOVERIES_IN_A_ROUND if crash.depth == 1 else 1
                if place < room:
                    passed[place : place + (len(passed) >= room)] = [(crash, image)]
        return has_ended, passed

    def _crash_recoveries(self, passed: list[tuple[Crash, Image]]) -> None:
        for crash, image in passed:
            if self._has_time():
                self._crash_recovery(crash, image)

    def _crash_recovery(self, crash: Crash, image: Image) -> None:
        """A recovery that does as others did gets ever fewer crashes."""
        recording = self._bench.record_checker(image)
        if recording.operations:
            habits = tuple(recording.habits())
            self._habits[habits] += 1
            crashes = CrashPoints(recording, self._fault, self._chance, crash).crashes()
            count = _CRASHES_OF_A_RECOVERY // self._habits[habits] + 1
            self._crash_recoveries(self._check(crashes, count, self._deadline)[1])

    def _kill_for_real(self) -> None:
        """A kill before the first write or after the end shows little, so it narrows the range."""
        bench = self._bench
        if not self._kill_range:
            self._kill_range = (0, 1.25 * bench.run_plainly(self._start)[0].seconds)
        early, late = self._kill_range
        for _ in itertools.takewhile(lambda _: self._has_time(), range(_KILLS_IN_A_ROUND)):
            seconds = self._chance.uniform(early, late) + 1e-6
            ending, image = bench.run_plainly(self._start, seconds)
            is_untouched = (image.shape(), image.contents_key()) == (
                self._start.shape(),
                self._start.contents_key(),
            )
            if ending.kind != "killed":
                late = seconds
            elif is_untouched:
                early = seconds
            self._counts["kills"] += ending.kind == "killed"
            for _, _, verdict in self._judge.verdicts([(None, image)]):
                if not verdict.ending.is_success:
                    self._confirm(image, verdict)
                    kept = failures.keep_real_kill(bench, image, seconds)
                    self._violation = failures.violation_of(bench.program, "kill", kept, verdict)
            self._status("killing it for real")

    def _sees_every_store(self) -> bool:
        return bool(self._recording and not self._recording.has_untrapped_stores)

    def _is_exhaustive(self) -> bool:
        recording = self._recording
        is_whole = recording and self._sees_every_store() and not recording.has_uncut_writes
        return bool(
            is_whole
            and self._is_covered
            and not self._violation
            and TRAITS[self._fault].durable_by != FLUSHES
        )

    def _check_minimum(self, points: CrashPoints) -> None:
        until = self._deadline
        if not self._options.seconds:
            until = max(until, self._began + SURVEY_SECONDS)
        self._has_minimum, passed = self._check(points.minimum(), math.inf, until)
        self._crash_recoveries(passed)

    def _do_rounds(self) -> None:
        options = self._options
        is_default = not (options.workloads or options.seconds)
        rounds = _DEFAULT_ROUNDS if is_default else options.workloads or math.inf
        kills, sees_all = TRAITS[self._fault].is_kill, self._sees_every_store()
        while self._counts["rounds"] < rounds and self._has_time():
            self._counts["rounds"] += 1
            if not self._is_covered:
                now = time.monotonic()
                share = (self._deadline - now) / 2 if kills or options.crashes > 1 else math.inf
                until = min(self._deadline, now + share)
                self._is_covered, passed = self._check(self._crashes, _CRASHES_IN_A_ROUND, until)
                self._crash_recoveries(passed)
            if kills:
                self._kill_for_real()
            has_enough_kills = (
                is_default and sees_all and self._counts["rounds"] >= _KILL_ROUNDS_WHEN_COVERED
            )
            if self._is_covered and (not kills or has_enough_kills):
                break

    def run(self) -> None:
        self._bench.deadline = self._deadline if self._options.seconds else math.inf
        try:
            if self._points:
                self._check_minimum(self._points)
            self._do_rounds()
            is_done = self._is_covered and not TRAITS[self._fault].is_kill
            is_late = time.monotonic() >= self._deadline and not is_done
        except TimeUpError:
            is_late = True
        finally:
            self._bench.deadline = math.inf
        self._stopped_by = (
            BY_FAILURE if self._violation else BY_SECONDS if is_late else BY_WORKLOADS
        )

    def _rounds(self) -> int:
        """The minimum counts as the start of the first."""
        return max(1, self._counts["rounds"])

    def _shortfall(self) -> Iterator[str]:
        if self._points and not self._has_minimum:
            yield (
                "Too little was checked for a pass, which needs the worst crashes at each of the "
                f"recording's {self._points.kind_count:,} kinds of point. Raise --seconds or "
                "--jobs, or test a shorter run."
            )
        elif self._judge.has_doubt or not self._judge.checked:
            yield "A check was cut off, and may have been failing or hanging. Raise --seconds."

    def _notes(self) -> Iterator[str]:
        recording, points, counts = self._recording, self._points, self._counts
        if kills := counts["kills"]:
            yield f"{kills:,} real kills were made{' too' * bool(recording)}."
        if self._stopped_by == BY_SECONDS:
            yield f"{TIME_RAN_OUT} after {self._rounds():,} round{'s' * (self._rounds() != 1)}."
            yield from self._shortfall()
        if not recording or not points:
            return
        yield from denial_note(recording)
        if not self._violation and self._has_minimum and not self._is_covered:
            yield (
                f"Sampled: crashes fell at {points.points_tried:,} of the recording's "
                f"{points.point_count:,} points. Raise --seconds or --workloads for more."
            )
        if recording.has_untrapped_stores:
            yield (
                "Sampled: not every store to a mapped file could be trapped, so some states "
                "between two file operations were not seen."
            )
        if recording.has_uncut_writes:
            yield "Sampled: a long write was cut short only at its start, its middle and its end."
        if self._judge.skipped:
            yield f"Images skipped for what the checker does not read: {self._judge.skipped:,}."
        if self._options.crashes > 1 and not self._violation:
            yield (
                "The checker's own recovery was crashed, from a sample of "
                f"{self._habits.total():,} images."
                if self._habits
                else "The checker changed no file in the sample of images, so it was not crashed."
            )

    def result(self) -> Result:
        is_earned = self._has_minimum and self._judge.checked and not self._judge.has_doubt
        verdict = BROKEN if self._violation else HELD if is_earned else UNCHECKED
        return Result(
            self._bench.program.name,
            self._fault,
            self._rounds(),
            self._judge.checked,
            self._seconds or time.monotonic() - self._began,
            self._is_exhaustive(),
            {CHECKED[0]: verdict},
            (self._violation,) if self._violation else (),
            CHECKED,
            CHECKED,
            tuple(self._notes()),
            stopped_by=self._stopped_by,
        )
