"""Generates the workloads for an allocator: lists of allocations, frees and other steps.

Each workload has its own recipe, which turns some kinds of step off and favours a few sizes. That
helps to find bugs that need many similar steps, which an even mix would rarely give.

Users get these workloads through crashtest.strategies, and the built-in search through `Generator`.
Each decision is simplest at zero, which is where Hypothesis shrinks it to.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, SIZED, Kind, Step, Workload
from crashtest.config.manifest import LEAST_CALLS
from crashtest.workloads.drawing import DirectDraw, Draw, bytes_for, happens
from crashtest.workloads.habits import with_habits
from crashtest.workloads.schedules import SCHEDULE_BYTES, other_thread, scheduled, thread_count
from crashtest.workloads.sizes import SIMPLEST_LARGE_BYTES, draw_large_size, draw_usual_size

STEPS_PER_EXAMPLE = 200  # Hypothesis limits the size of one example
_STEPS_PER_PLAN = 100
_BURST_BYTES = 400 * 1024
_LEAST_LARGE_BYTES = 128 * 1024
_LARGE_LABEL = 1
_WORKLOAD_WITH_A_BURST = 2
_LEAST_BURST = 64
_LEAST_STEPS_FOR_A_BURST = 30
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
    Kind.TRANSACTION: 1,
    Kind.ABORT: 2,
}
_ALWAYS = (Kind.ALLOC, Kind.FREE, Kind.CHECKPOINT)
_PLAIN = (Kind.REROOT, Kind.CHECKPOINT, Kind.END_THREAD, Kind.REOPEN, Kind.FILL)
_REPEATED = (Kind.ALLOC, Kind.FREE, Kind.REPLACE, Kind.SCRATCH)
_HEADS = (Kind.TRANSACTION, Kind.ABORT)

# A draw costs as much as two recoveries, so the small choices of a step come in one, a byte each.
# Hypothesis shrinks each byte on its own.
_STEP_BYTES = 6


@dataclass(frozen=True)
class Abilities:
    """What the target supports, which decides the kinds of step that it may be given."""

    features: int
    collector: bool
    threads: int
    heap_size: int = 0  # with 0, no object is larger than 100 KiB
    max_calls: int = LEAST_CALLS

    def allows(self, kind: Kind) -> bool:
        needs = {
            Kind.DROP: self.collector,
            Kind.REALLOC: self.features & C.FEATURE_REALLOC,
            Kind.BATCH: self.features & C.FEATURE_TRANSACTIONS,
            Kind.CHECKPOINT: self.features & C.FEATURE_CHECKPOINTS,
            Kind.END_THREAD: self.threads > 1,
            Kind.TRANSACTION: self.features & C.FEATURE_TRANSACTIONS,
            Kind.ABORT: self.features & C.FEATURE_TRANSACTIONS and self.features & C.FEATURE_ABORT,
        }
        return bool(needs.get(kind, True))


class _Recipe:
    """The decisions that hold for a whole workload, and what its steps so far have left behind."""

    def __init__(self, draw: Draw, abilities: Abilities, sizes: Callable[[], int] | None) -> None:
        self._abilities = abilities
        self._sizes = sizes
        switches = draw.byte_string(len(_WEIGHTS))
        self._kinds = [
            kind
            for (kind, weight), switch in zip(_WEIGHTS.items(), switches, strict=True)
            if abilities.allows(kind) and (kind in _ALWAYS or switch >= 0.4 * 256)
            for _ in range(weight)
        ]
        self._favourites = [self._size(draw) for _ in range(draw.integer(1, 4))]
        if sizes is None and happens(draw, 0.08):
            # An object of under a word leaves part of an older reference in its place.
            self._favourites = [8, draw.integer(1, 7)]
        self._loyalty = (8, 7, 4, 2)[draw.integer(0, 3)]  # eighths of sizes that are favourites
        self._most_live = (32, 12, 4)[draw.integer(0, 2)]
        self._threads = 1
        if abilities.threads > 1:
            self._threads = thread_count(draw.integer(0, 255), abilities.threads)
        # With a producer, one thread allocates and the others free.
        self._producer = self._threads > 1 and happens(draw, 0.25)
        self._live = 0
        self._previous = Step()
        self._has_begun = False

    def _size(self, draw: Draw) -> int:
        return draw_usual_size(draw) if self._sizes is None else self._sizes()

    def _burst(self, draw: Draw) -> list[Step]:
        """Up to hundreds of allocations, and two runs of frees."""
        choice = draw.integer(0, len(self._favourites))
        size = self._favourites[choice] if choice < len(self._favourites) else self._size(draw)
        scale = draw.integer(0, 255) / 255  # at 0 the burst has shrunk to one object
        count = min(int(2 ** (4.5 + 4.8 * scale)), _BURST_BYTES // size + 2) if scale else 1
        steps = [Step(Kind.ALLOC, size, draw.integer(0, 2), repeat=count)]
        for _ in range(2):
            which, stride = ((0, 0), (0, 1), (count // 2, 0), (7, 5))[draw.integer(0, 3)]
            count = max(1, count - draw.integer(0, count - count // 2))
            steps.append(Step(Kind.FREE, which=which, repeat=count, stride=stride))
        return steps

    def _large_objects(self, draw: Draw) -> list[Step]:
        """Large objects come and go. Their label lets the frees find them."""
        steps = []
        for kind in (Kind.ALLOC, Kind.FREE, Kind.ALLOC, Kind.REPLACE)[: draw.integer(1, 4)]:
            size = draw_large_size(draw, self._abilities.heap_size) if kind in SIZED else 1
            steps.append(Step(kind, size, label=_LARGE_LABEL))
        # As with a burst, the simplest draw gives ordinary steps, so that shrinking can get there.
        is_simplest = steps[0].size == SIMPLEST_LARGE_BYTES
        return [Step(step.kind) for step in steps] if is_simplest else steps

    def _long_transaction(self, draw: Draw) -> list[Step]:
        """A transaction with up to as many calls as the target allows. It may fill the heap."""
        aborts = self._abilities.allows(Kind.ABORT) and happens(draw, 0.25)
        kind = (Kind.ALLOC, Kind.ALLOC, Kind.FREE, Kind.REPLACE)[draw.integer(0, 3)]
        most = self._abilities.max_calls
        count = draw.integer(most // 2, most)
        size = self._size(draw)
        if self._may_be_large() and happens(draw, 0.125):
            size = draw_large_size(draw, self._abilities.heap_size)
        return [Step(_HEADS[aborts]), Step(kind, size if kind in SIZED else 1, repeat=count)]

    def _may_be_large(self) -> bool:
        return self._sizes is None and self._abilities.heap_size >= _LEAST_LARGE_BYTES

    def _plan(self, draw: Draw, length: int, fills: bool) -> dict[int, Step]:
        """Place the rare and costly steps, by their positions among the next `length`."""
        planned: dict[int, Step] = {}

        def scatter(steps: list[Step]) -> None:
            free = [place for place in range(length) if place not in planned]
            count = min(len(steps), len(free))
            places = [free.pop(draw.integer(0, len(free) - 1)) for _ in range(count)]
            planned.update(zip(sorted(places), steps, strict=False))

        if length > 1 and self._abilities.allows(Kind.TRANSACTION) and happens(draw, 0.06):
            planned.update(enumerate(self._long_transaction(draw), draw.integer(0, length - 2)))
        if happens(draw, 0.2):
            scatter(self._burst(draw))
        if self._may_be_large() and happens(draw, 0.05):
            scatter(self._large_objects(draw))
        if fills and self._sizes is None and happens(draw, 0.06):
            scatter([Step(Kind.FILL)])
        return planned

    def _kind(self, choice: int) -> Kind:
        kind = self._kinds[choice * len(self._kinds) // 256]
        needs_an_object = kind not in (*_PLAIN, *_HEADS, Kind.SCRATCH)
        if kind == Kind.ALLOC and self._live > self._most_live:
            return Kind.FREE
        if (needs_an_object and not self._live) or (kind in _PLAIN and not self._has_begun):
            return Kind.ALLOC
        return kind

    def _ordinary_step(self, draw: Draw, choices: bytes) -> Step:
        kind = self._kind(choices[0])
        which, where, refs, repeat, loyal = choices[1:_STEP_BYTES]
        repeats = repeat >= 224  # one time in eight
        if kind in _PLAIN:
            return Step(kind, repeat=2 + repeat % 4 if repeats and kind == Kind.REOPEN else 1)
        if kind in _HEADS:
            return Step(kind, repeat=1 + repeat % 4)
        size = 1
        if kind in SIZED and loyal // 32 < self._loyalty:
            size = self._favourites[loyal % len(self._favourites)]
        elif kind in SIZED:
            size = self._size(draw)
        count = 2 + repeat % 7 if repeats and kind in _REPEATED else 1
        return Step(
            kind,
            size,
            refs % 4 if kind in SIZED else 0,
            0 if kind in (Kind.ALLOC, Kind.SCRATCH) else which % 4 if refs & 64 else which,
            where,
            2 + repeat % 3 if kind == Kind.BATCH else count,
            refs // 4 % 4 if kind == Kind.BATCH or (kind == Kind.FREE and count > 1) else 0,
        )

    def _schedule(self, step: Step, choices: bytes) -> Step:
        """Give a step its thread.

        A preemption is most likely to expose a race if another thread then asks for the same size.
        """
        step, before = scheduled(step, choices, self._threads), self._previous
        last = self._threads - 1
        if self._producer and step.kind not in _PLAIN:
            step = step._replace(thread=last if step.kind == Kind.ALLOC else step.thread % last)
        elif before.pause:
            step = step._replace(thread=other_thread(before, step.thread, self._threads))
        if (
            before.pause
            and step.kind in SIZED
            and before.kind in SIZED
            and step.repeat < 9
            and step.where % 2
        ):
            step = step._replace(size=before.size)
        self._previous = step
        return step

    def _next_step(self, draw: Draw, planned: Step | None, choices: bytes) -> Step:
        step = planned or self._ordinary_step(draw, choices)
        change = (step.kind == Kind.ALLOC) - (step.kind in (Kind.FREE, Kind.DROP))
        self._live = max(0, self._live + change * step.repeat)
        self._has_begun = True
        schedule = choices[_STEP_BYTES:]
        return self._schedule(step, schedule) if schedule else step

    def _choices(self, draw: Draw, least: int, most: int) -> Iterator[bytes]:
        """Yield the bytes that decide each step.

        Hypothesis can delete any one step if it has a draw of its own, after one that says whether
        to go on. If the length is fixed then no step can be deleted, and one draw is quicker.
        """
        width = _STEP_BYTES + SCHEDULE_BYTES if self._threads > 1 else _STEP_BYTES
        if least == most:
            drawn = draw.byte_string(width * most)
            yield from (drawn[start : start + width] for start in range(0, len(drawn), width))
            return
        for count in range(most):
            if not draw.integer(0, most) and count >= least:
                return
            yield draw.byte_string(width)

    def draw_steps(self, draw: Draw, least: int, most: int) -> Workload:
        planned: dict[int, Step] = {}
        for start in range(0, most, _STEPS_PER_PLAN):
            fills = not start and not self._has_begun
            plan = self._plan(draw, min(_STEPS_PER_PLAN, most - start), fills)
            planned |= {start + place: step for place, step in plan.items()}
        return tuple(
            self._next_step(draw, planned.get(place), choices)
            for place, choices in enumerate(self._choices(draw, least, most))
        )


def draw_workload(
    draw: Draw,
    abilities: Abilities,
    least: int,
    most: int,
    sizes: Callable[[], int] | None = None,
) -> Workload:
    """A workload of `least` to `most` steps. With `sizes`, that gives every size."""
    steps = _Recipe(draw, abilities, sizes).draw_steps(draw, least, most)
    habits = draw.integer(0, 255)
    return with_habits(steps, random.Random(habits)) if habits else steps


def _with_a_burst(steps: list[Step]) -> Workload:
    """Bursts are rare, but even a run of a few workloads should have dozens of objects at once."""
    burst = Step(Kind.ALLOC, 24, repeat=_LEAST_BURST)
    has_one = any(step.kind == Kind.ALLOC and step.repeat >= burst.repeat for step in steps)
    if len(steps) >= _LEAST_STEPS_FOR_A_BURST and not has_one:
        steps[-2:] = burst, Step(Kind.FREE, which=7, repeat=burst.repeat // 2, stride=5)
    return tuple(steps)


def without_growth(workload: Workload) -> Workload:
    """The workload, with its last step changed to free as many objects as the others may leave.

    A long chain of crashes goes round its workload again and again. If the objects piled up, each
    recovery would take longer than the one before.
    """
    kept = workload[:-1] or workload
    born = sum(step.repeat for step in kept if step.kind in (Kind.ALLOC, Kind.BATCH))
    return (*kept, Step(Kind.FREE, which=7, repeat=min(born + 1, LARGEST.repeat), stride=5))


def length_of(seed: int, number: int, most_steps: int) -> int:
    """The length of one of the search's workloads. Every other one has the full length."""
    if number % 2 == 0:
        return most_steps
    return 1 + int.from_bytes(bytes_for(f"{seed}/{number}/length", 8)) % most_steps


class Generator:
    """Draws the search's workloads. Each depends only on the seed and its own number."""

    def __init__(self, seed: int, abilities: Abilities, most_steps: int) -> None:
        self._seed = seed
        self._abilities = abilities
        self._most_steps = most_steps

    def workload(self, number: int) -> Workload:
        length = length_of(self._seed, number, self._most_steps)
        count = min(length, STEPS_PER_EXAMPLE)
        draw = DirectDraw(f"{self._seed}/{number}")
        recipe = _Recipe(draw, self._abilities, None)
        steps = list(recipe.draw_steps(draw, count, count))
        while count := min(length - len(steps), STEPS_PER_EXAMPLE):
            draw = DirectDraw(f"{self._seed}/{number}/{len(steps)}")
            steps += recipe.draw_steps(draw, count, count)
        return _with_a_burst(steps) if number == _WORKLOAD_WITH_A_BURST else tuple(steps)
