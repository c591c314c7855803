"""Generates the workloads for an allocator: lists of allocations, frees and other steps.

Each workload has its own recipe, which turns some kinds of step off and favours a few sizes. That
helps to find bugs that need many similar steps, which an even mix would rarely give.

Hypothesis draws the steps from bytes that depend only on the run's seed and the workload's number,
so any job or shard can make any workload.
"""

import functools
import io
import itertools
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from hypothesis import HealthCheck, Verbosity, given, settings
from hypothesis import strategies as st

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import Kind, Step, Workload

QUIET = settings(
    settings.get_profile("default"),
    database=None,
    deadline=None,
    verbosity=Verbosity.quiet,
    suppress_health_check=list(HealthCheck),
)

_STEPS_PER_DRAW = 100
_STEPS_PER_EXAMPLE = 400  # Hypothesis limits the size of one example
_BYTES_PER_STEP = 48
_SPARE_BYTES = bytes(1024)  # in case Hypothesis takes more than it does today
_LARGEST_BYTES = 100 * 1024
_BURST_BYTES = 400 * 1024
_WEIGHTS = {
    Kind.ALLOC: 20,
    Kind.FREE: 14,
    Kind.REPLACE: 4,
    Kind.LINK: 3,
    Kind.MOVE: 2,
    Kind.SCRATCH: 3,
    Kind.WRITE: 2,
    Kind.REROOT: 1,
    Kind.DROP: 4,
    Kind.REALLOC: 5,
    Kind.BATCH: 8,
    Kind.CHECKPOINT: 6,
    Kind.END_THREAD: 2,
    Kind.REOPEN: 1,
}
_ALWAYS = (Kind.ALLOC, Kind.FREE, Kind.CHECKPOINT)
_SIZED = (Kind.ALLOC, Kind.REPLACE, Kind.SCRATCH, Kind.REALLOC, Kind.BATCH)
_PLAIN = (Kind.REROOT, Kind.CHECKPOINT, Kind.END_THREAD, Kind.REOPEN, Kind.FILL)
_REPEATED = (Kind.ALLOC, Kind.FREE, Kind.REPLACE, Kind.SCRATCH)


def _boundary_sizes() -> list[int]:
    """Sizes at which an allocator is likely to change size class.

    They lie around each power of two and each halfway point, and a typical header's size below.
    """
    edges = [
        base << shift for shift in range(3, 17) for base in (1, 1, 3) if base << shift <= 98304
    ]
    return sorted(
        edge + nudge for edge in edges for nudge in (-64, -16, -8, -1, 0, 0, 1) if edge > -nudge
    )


_BOUNDARIES = _boundary_sizes()
_SMALL_BOUNDARIES = [size for size in _BOUNDARIES if size <= 2049]


@functools.cache
def _choices(byte_count: int) -> st.SearchStrategy[int]:
    return st.integers(0, (1 << 8 * byte_count) - 1)


def _size(choice: int) -> int:
    """Turn 16 random bits into a size. Most are small, and many lie at a boundary."""
    band, rest = choice % 16, choice // 16
    if band < 6:
        return 1 + rest % 128
    if band < 10:
        return _SMALL_BOUNDARIES[rest % len(_SMALL_BOUNDARIES)]
    if band < 13:
        return 1 + rest % 2048
    return _BOUNDARIES[rest % len(_BOUNDARIES)] if band < 15 else 1 + rest * 25 % _LARGEST_BYTES


def draw_schedule(step: Step, choice: int, threads: int) -> Step:
    """Use 16 random bits to give a step its thread, and the point at which it is preempted.

    Many races open just after an unlock, so some steps are preempted only at an unlock.
    """
    thread, hold, scale, pause = choice % 8, choice // 8 % 4, choice // 32 % 8, choice // 256
    if scale == 3:
        pause = C.PAUSE_AFTER_RELEASE + 1 + pause % 3
    else:
        pause = 0 if scale < 2 else 1 + pause % (12, 0, 24, 48, 96, 256)[scale - 2]
    hold = hold // 3 + hold // 2 if pause else 0
    return step._replace(thread=thread % threads, pause=pause, hold=hold)


@dataclass(frozen=True)
class Abilities:
    """What the target supports, which decides the kinds of step that it may be given."""

    features: int
    collector: bool
    threads: int

    def allows(self, kind: Kind) -> bool:
        needs = {
            Kind.DROP: self.collector,
            Kind.REALLOC: self.features & C.FEATURE_REALLOC,
            Kind.BATCH: self.features & C.FEATURE_TRANSACTIONS,
            Kind.ABORT: self.features & C.FEATURE_ABORT,
            Kind.CHECKPOINT: self.features & C.FEATURE_CHECKPOINTS,
            Kind.END_THREAD: self.threads > 1,
        }
        return bool(needs.get(kind, True))


class _Recipe:
    def __init__(self, chance: random.Random, abilities: Abilities, length: int) -> None:
        self.kinds = [
            kind
            for kind, weight in _WEIGHTS.items()
            if abilities.allows(kind) and (kind in _ALWAYS or chance.random() < 0.6)
            for _ in range(weight)
        ]
        self.favourites = [_size(chance.getrandbits(16)) for _ in range(chance.randint(1, 4))]
        self.loyalty = chance.choice((2, 4, 7, 8))  # eighths of sizes that are favourites
        self.threads = abilities.threads if chance.random() < 0.75 else 1
        self.producer = chance.random() < 0.25  # one thread allocates, the others free
        self.most_live = chance.choice((4, 12, 32))
        self.chance = chance
        self.length = length
        self.schedule_bytes = 2 * (self.threads > 1)
        self.widths: list[int] = []  # the bytes that each step of the next draw takes
        self.steps: list[Step] = []
        self.live = 0
        self.position = 0
        self.previous = Step()
        self.events = self._plan_events(chance, length)

    def _plan_events(self, chance: random.Random, length: int) -> dict[int, Step]:
        """Place the costly steps, by their positions in the workload.

        These are bursts of up to hundreds of allocations, the frees that follow them, and a step
        that fills the heap.
        """
        events = {}
        for start in range(0, length, _STEPS_PER_DRAW):
            places = range(start, min(length, start + _STEPS_PER_DRAW))
            if chance.random() < 0.2:
                size = chance.choice([*self.favourites, _size(chance.getrandbits(16))])
                count = min(int(2 ** chance.uniform(4.5, 9.3)), _BURST_BYTES // size + 2)
                burst = Step(Kind.ALLOC, size, chance.randint(0, 2), repeat=count)
                first, *later = sorted(chance.sample(places, min(3, len(places))))
                events[first] = burst
                for place in later:
                    which, stride = chance.choice(((0, 0), (0, 1), (count // 2, 0), (7, 5)))
                    count = chance.randint(count // 2, count)
                    events[place] = Step(Kind.FREE, which=which, repeat=count, stride=stride)
        if chance.random() < 0.06:
            events[chance.randrange(length)] = Step(Kind.FILL)
        return events

    def _plain_step(self, kind_choice: int, size_choice: int, choices: int) -> Step:
        kind = self.kinds[kind_choice % len(self.kinds)]
        if kind == Kind.ALLOC and self.live > self.most_live:
            kind = Kind.FREE
        elif self.live < 1 and kind not in _PLAIN and kind != Kind.SCRATCH:
            kind = Kind.ALLOC
        if kind in _PLAIN:
            return Step(kind)
        which, where, refs, repeat, loyal, *_ = choices.to_bytes(6, "little")
        favourite = self.favourites[loyal // 8 % len(self.favourites)]
        size = favourite if loyal % 8 < self.loyalty else _size(size_choice)
        count = 2 + repeat // 8 % 7 if kind in _REPEATED and repeat % 8 == 0 else 1
        return Step(
            kind,
            size if kind in _SIZED else 1,
            refs % 4 if kind in _SIZED else 0,
            0 if kind in (Kind.ALLOC, Kind.SCRATCH) else which % 4 if refs & 64 else which,
            where,
            2 + repeat % 3 if kind == Kind.BATCH else count,
            refs // 4 % 4 if kind == Kind.BATCH or (kind == Kind.FREE and count > 1) else 0,
        )

    def _schedule(self, step: Step, choice: int) -> Step:
        """Give a step its thread.

        A preemption is most likely to expose a race if another thread then asks for the same size.
        """
        step, before = draw_schedule(step, choice, self.threads), self.previous
        last = self.threads - 1
        if self.producer and step.kind not in _PLAIN:
            step = step._replace(thread=last if step.kind == Kind.ALLOC else step.thread % last)
        elif before.pause and step.thread == before.thread:
            step = step._replace(thread=(step.thread + 1) % self.threads)
        if (
            before.pause
            and step.kind in _SIZED
            and before.kind in _SIZED
            and step.repeat < 9
            and step.where % 2
        ):
            step = step._replace(size=before.size)
        self.previous = step
        return step

    def prepare_draw(self) -> bytes:
        """The bytes from which the next run of steps is to be drawn."""
        places = range(self.position, min(self.position + _STEPS_PER_DRAW, self.length))
        self.widths = [(6 if at in self.events else 8) + self.schedule_bytes for at in places]
        return self.chance.randbytes(_BYTES_PER_STEP * _STEPS_PER_DRAW)[: sum(self.widths)]

    def draw_steps(self, draw: st.DrawFn) -> list[Step]:
        """Draw the next run of steps at once, since a draw costs as much as two recoveries."""
        size, schedules = sum(self.widths), 1 << 8 * self.schedule_bytes
        drawn = io.BytesIO(draw(_choices(size)).to_bytes(size))
        return [
            self._next_step(*divmod(int.from_bytes(drawn.read(width)), schedules))
            for width in self.widths
        ]

    def _next_step(self, choices: int, schedule: int) -> Step:
        planned = self.events.get(self.position)
        step = planned or self._plain_step(choices >> 56, choices % (1 << 16), choices >> 16)
        self.position += 1
        self.live += step.repeat * (
            (step.kind == Kind.ALLOC) - (step.kind in (Kind.FREE, Kind.DROP))
        )
        self.live = max(self.live, 0)
        return self._schedule(step, schedule) if self.threads > 1 else step


def with_a_free(workload: Workload) -> Workload:
    """The workload, with its last step changed if that is the only way to be sure of a free.

    No property is held unless a free was crashed, so each shard's first workload goes through this.
    """
    if any(step.kind in (Kind.FREE, Kind.REPLACE, Kind.SCRATCH) for step in workload):
        return workload
    return (*workload[:-1], Step(Kind.SCRATCH, 16))


class Generator:
    def __init__(self, seed: int, abilities: Abilities, most_steps: int) -> None:
        self._seed = seed
        self._abilities = abilities
        self._most_steps = most_steps
        self._due: list[_Recipe] = []

        @st.composite
        def more_steps(draw: st.DrawFn) -> list[list[Step]]:
            return [recipe.draw_steps(draw) for recipe in self._due]

        @settings(QUIET)
        @given(more_steps())
        def collect(runs: list[list[Step]]) -> None:
            for recipe, steps in zip(self._due, runs, strict=True):
                recipe.steps += steps

        self._collect = collect.hypothesis.fuzz_one_input  # type: ignore[attr-defined]

    def _recipe(self, number: int) -> _Recipe:
        """Every other workload has the full length."""
        chance = random.Random(f"{self._seed}/{number}")
        length = chance.randint(1, self._most_steps) if number % 2 else self._most_steps
        return _Recipe(chance, self._abilities, length)

    def workloads(self, numbers: Iterable[int]) -> Iterator[Workload]:
        """Yield the workloads with these numbers.

        Short ones are drawn together in one Hypothesis example, because starting an example costs
        more than drawing their steps.
        """
        together = max(1, _STEPS_PER_EXAMPLE // max(self._most_steps, _STEPS_PER_EXAMPLE // 10))
        waiting = map(self._recipe, numbers)
        while recipes := list(itertools.islice(waiting, together)):
            while due := [recipe for recipe in recipes if recipe.position < recipe.length]:
                self._due = due
                if self._collect(b"".join([*map(_Recipe.prepare_draw, due), _SPARE_BYTES])) is None:
                    raise CannotTestError("this version of Hypothesis cannot draw a workload")
            yield from (tuple(recipe.steps) for recipe in recipes)

    def workload(self, number: int) -> Workload:
        return next(self.workloads([number]))
