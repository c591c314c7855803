"""Shrinks a program's failure, keeps its image, and makes its report."""

import os
import time
import zlib
from dataclasses import replace

from crashtest.base.records import C
from crashtest.base.results import StoryLine, Timeline, Violation
from crashtest.programs import kept_images, story
from crashtest.programs.crash_points import Crash, likeness
from crashtest.programs.files import Image
from crashtest.programs.kept_images import Kept
from crashtest.programs.model import Loss, State
from crashtest.programs.program import CHECKED, Program
from crashtest.programs.workbench import Verdict, Workbench
from crashtest.search import seed
from crashtest.search.shrink import MOST_SECONDS, minimise
from crashtest.workers import kept_traces, protocol

_MOST_TRIES = 150


class Shrinker:
    """Loses as little as it can, and crashes as early as it can."""

    def __init__(
        self, bench: Workbench, fault: str, crash: Crash, image: Image, verdict: Verdict
    ) -> None:
        self._bench = bench
        self._fault = fault
        self._tries = _MOST_TRIES
        self._deadline = time.monotonic() + MOST_SECONDS
        self._state = State(crash.recording, fault).advance(crash.point)
        self.crash, self.image, self.verdict = crash, image, verdict
        self.is_cut_short = False

    def _fails(self, point: int, loss: Loss) -> bool:
        self._tries -= 1
        self.is_cut_short |= self._tries < 0 or time.monotonic() > self._deadline
        recording = self.crash.recording
        if self.is_cut_short or (point and not recording.operations[point - 1].is_steady):
            return False
        if point < self._state.point:
            self._state = State(recording, self._fault)
        image = self._state.advance(point).image(loss)
        verdict = self._bench.check(image)
        if not verdict.ending.is_success:
            self.crash = replace(self.crash, point=point, loss=loss)
            self.image, self.verdict = image, verdict
        return not verdict.ending.is_success

    def _lose_least(self) -> None:
        point = self.crash.point
        minimise(sorted(self.crash.loss), lambda kept: self._fails(point, frozenset(kept)))

    def shrink(self) -> None:
        self._lose_least()
        found_at, loss = self.crash.point, self.crash.loss
        low = max((piece.operation + 1 for piece in loss), default=found_at)
        while low < self.crash.point:
            middle = (low + self.crash.point) // 2
            low = low if self._fails(middle, loss) else middle + 1
        if self.crash.point < found_at:
            self._lose_least()


def _home(bench: Workbench, image: Image) -> str:
    return bench.scratch.name if image.mentions(os.fsencode(bench.directory)) else ""


def keep_crash(bench: Workbench, fault: str, crash: Crash, image: Image, is_shrunk: bool) -> Kept:
    first = crash
    while first.earlier:
        first = first.earlier
    return Kept(
        image,
        [bench.program.checker, *bench.program.arguments],
        story.story_of(crash, fault),
        story.rows_of(crash, fault),
        story.advice_on(crash, fault)
        if is_shrunk
        else ("It has not been shrunk, so less may do.",),
        tuple(first.recording.habits()),
        _home(bench, image),
        crash.depth,
    )


def keep_real_kill(bench: Workbench, image: Image, seconds: float) -> Kept:
    line = StoryLine(
        None, None, "run the program", f"killed by a real SIGKILL after {seconds * 1000:.1f} ms"
    )
    return Kept(
        image, [bench.program.checker, *bench.program.arguments], (line,), home=_home(bench, image)
    )


def _id(kept: Kept) -> str:
    """From what was lost, or else from the last operation."""
    steps = [line.text for line in kept.story if line.note] or [
        line.text for line in kept.story[-2:-1]
    ]
    words = [likeness(os.fsencode(text.partition(",")[0])) for text in steps] or [b"start"]
    return (
        f"{os.fsdecode(words[0].split()[0])}-{zlib.crc32(b' '.join(sorted(set(words)))) >> 8:06x}"
    )


def violation_of(
    program: Program, fault: str, kept: Kept, verdict: Verdict, name: str = ""
) -> Violation:
    """It saves the image, unless it has a name already."""
    name = name or kept_images.save(kept)
    history = (protocol.Crash(C.CRASH_REAL_KILL, 1),)
    word = seed.encode(
        seed.Seed("", fault, CHECKED[0], (), history, 0, kept_trace=name, is_image=True)
    )
    steps = max((line.step or 0 for line in kept.story), default=0)
    return Violation(
        program.name,
        fault,
        CHECKED[0],
        word,
        program.replay_command(word),
        steps,
        steps,
        f"The checker {verdict.ending}.",
        kept.story,
        kept.rows,
        tuple(row.site if row.function else row.place for row in kept.rows),
        (
            *kept.advice,
            f"The image is kept in {kept_traces.find(name, '')}. To replay it on another machine, "
            "copy that file to the directory in which you run the command.",
        ),
        verdict.said,
        Timeline(),
        (),
        _id(kept),
    )
