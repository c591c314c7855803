"""Makes new workloads from known ones, for the search to try.

A variation changes a few things in one workload, or takes steps from a second. Some make it much
longer, by bursts, so that a log wraps round or a counter grows.
"""

import itertools
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, SIZED, Kind, Operation, Step, Workload
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.extremes import extremes
from crashtest.workloads.schedules import SCHEDULE_BYTES, scheduled
from crashtest.workloads.size_hints import Sizes
from crashtest.workloads.structure_operations import Source

_REPEATED = (Kind.ALLOC, Kind.FREE, Kind.REPLACE, Kind.SCRATCH, Kind.WRITE, Kind.REROOT)
_MEMBERS = (
    *(Kind.ALLOC, Kind.ALLOC, Kind.FREE, Kind.FREE),
    *(Kind.REPLACE, Kind.SCRATCH, Kind.WRITE, Kind.REALLOC),
)
_ANY = (
    *_MEMBERS,
    *(Kind.ALLOC, Kind.FREE, Kind.REROOT, Kind.LINK, Kind.MOVE, Kind.DROP),
    *(Kind.CHECKPOINT, Kind.END_THREAD, Kind.REOPEN),
)
_LONGEST_BURST = 8192
_MOST_REOPENINGS = 1024
_ENDURED_REOPENINGS = 4096
_ENDURED_OPERATIONS = 40_000  # more would make a trace of hundreds of megabytes
_SWEPT_AT_ONCE = 12
_SWEPT_OBJECTS = 12
_SWEPT_BYTES = 8192
_MOST_PAUSES = 3

# In operations, as a rough measure of how long a workload takes to run.
_SESSION_EFFORT = 40
_FILL_EFFORT = 3000
_BYTES_PER_EFFORT = 1024


@dataclass(frozen=True)
class Example:
    """A workload, with the operations that its steps apply if it is a structure's."""

    steps: Workload
    operations: tuple[Operation, ...] = ()


def applying(operations: Sequence[Operation]) -> Example:
    return Example(tuple(Step(which=index) for index in range(len(operations))), tuple(operations))


def _effort_of_round(step: Step, writes_all: bool) -> float:
    if step.kind in (Kind.REOPEN, Kind.FILL):
        return _SESSION_EFFORT if step.kind == Kind.REOPEN else _FILL_EFFORT
    whole = writes_all or step.whole or step.size <= C.WHOLLY_WRITTEN_BYTES
    written = min(step.size, C.MAX_WRITTEN_BYTES) if whole else 2 * C.PARTLY_WRITTEN_BYTES
    return 1 + written * (step.kind in SIZED) / _BYTES_PER_EFFORT


def _sweep(sizes: Sequence[int]) -> list[Step]:
    """Objects of each size come and go, and after a reopening they are wanted again."""
    counts = [min(_SWEPT_OBJECTS, 1 + _SWEPT_BYTES // size) for size in sizes]
    pairs = (
        (Step(size=size, repeat=count), Step(Kind.FREE, repeat=count))
        for size, count in zip(sizes, counts, strict=True)
    )
    again = (Step(Kind.SCRATCH, size) for size in sizes)
    return [*itertools.chain(*pairs), Step(Kind.REOPEN), *again]


class _Varier:
    def __init__(self, abilities: Abilities, most_steps: int, chance: random.Random) -> None:
        self._abilities = abilities
        self._most_steps = most_steps
        self._chance = chance
        self._donor: list[Step] = []
        self._changes: list[Callable[[list[Step]], None]] = [
            self._delete,
            self._repeat_run,
            self._take_from_donor,
            self._move,
        ]
        self._changes += [self._reschedule] * (abilities.threads > 1)

    def effort(self, example: Example) -> float:
        whole = self._abilities.collector
        rounds = (step.repeat * _effort_of_round(step, whole) for step in example.steps)
        return _SESSION_EFFORT + sum(rounds)

    def _place(self, steps: list[Step]) -> int:
        """Where to put something. The end is likely, since it leaves the rest as it was."""
        return len(steps) if self._chance.random() < 0.4 else self._chance.randint(0, len(steps))

    def _run(self, steps: list[Step]) -> slice:
        start = self._chance.randrange(len(steps))
        return slice(start, start + int((len(steps) + 1) ** self._chance.random()))

    def _insert(self, steps: list[Step], added: list[Step]) -> None:
        place = self._place(steps)
        steps[place:place] = added

    def _delete(self, steps: list[Step]) -> None:
        del steps[self._run(steps)]

    def _repeat_run(self, steps: list[Step]) -> None:
        run = self._run(steps)
        steps[run] *= self._chance.choice((2, 2, 3, 8))

    def _take_from_donor(self, steps: list[Step]) -> None:
        self._insert(steps, self._donor[self._run(self._donor)])

    def _move(self, steps: list[Step]) -> None:
        self._insert(steps, [steps.pop(self._chance.randrange(len(steps)))])

    def _reschedule(self, steps: list[Step]) -> None:
        for index in range(len(steps))[self._run(steps)]:
            choices = self._chance.randbytes(SCHEDULE_BYTES)
            steps[index] = scheduled(steps[index], choices, self._abilities.threads)

    def _changed(self, steps: list[Step], donor: list[Step]) -> list[Step]:
        self._donor = donor
        for _ in range(self._chance.choice((1, 1, 2, 2, 3, 5))):
            self._chance.choice(self._changes)(steps)
            steps = steps[: self._most_steps] or donor[:1]
        return steps

    def _within(self, steps: list[Step], most_effort: float) -> Workload:
        """The steps, cut off where they have taken so much effort."""
        for index, step in enumerate(steps):
            each = _effort_of_round(step, self._abilities.collector)
            if each * step.repeat > most_effort:
                rounds = int(most_effort / each) or int(not index)
                return (*steps[:index], *[step._replace(repeat=rounds)] * bool(rounds))
            most_effort -= each * step.repeat
        return tuple(steps)


class AllocatorVarier(_Varier):
    def __init__(
        self, abilities: Abilities, most_steps: int, chance: random.Random, sizes: Sizes
    ) -> None:
        super().__init__(abilities, most_steps, chance)
        self._sizes = sizes
        self._calls = abilities.max_calls
        self._kinds = [kind for kind in _ANY if abilities.allows(kind)]
        self._members = [kind for kind in _MEMBERS if abilities.allows(kind)]
        self._changes += [self._resize, self._resize, self._resize_alike, self._redirect]
        self._changes += [self._add_step, self._add_step, self._add_motif, self._add_frees]
        self._changes += [self._grow, self._add_burst, self._fill]
        self._changes += [self._add_transaction] * 2 * abilities.allows(Kind.BATCH)

    def extremes(self) -> list[Example]:
        """Workloads to try before any variation."""
        plans = list(extremes(self._abilities, self._sizes.largest))
        if self._abilities.features & C.FEATURE_DESTINATIONS:
            plans += [[step._replace(plain=1) for step in plan] for plan in plans]
        return [Example(tuple(plan)) for plan in plans if len(plan) <= self._most_steps]

    def _rival(self, before: Workload, later: Workload) -> Step:
        chance, stopped = self._chance, before[-1]
        sizes = [step.size for step in before[-4:] if step.kind in SIZED]
        size = chance.choice([*sizes[-1:] * 3, *sizes, self._size_like(list(before))])
        fresh = self._step(chance.choice((Kind.ALLOC, Kind.ALLOC, *self._members)), size)
        rival = chance.choice([*[fresh] * 4, stopped, *later[:1]])
        rival = rival if rival.kind in self._members else fresh
        return rival._replace(repeat=chance.choice((1, 1, 1, 1, 2, 6)), label=0)

    def with_rivals(self, start: Example, later: Workload) -> tuple[Example, int]:
        """Add steps that are likely to want the same memory as the last, and one that shows what
        they did to the allocator's volatile lists. Returns how many follow that last step."""
        chance, steps = self._chance, start.steps
        size = next((step.size for step in reversed(steps) if step.kind in SIZED), 1)
        lot = chance.random()
        if lot < 0.4 and steps[-1].kind == Kind.FREE:  # its neighbours are freed meanwhile
            others = Step(size=size, repeat=chance.randint(1, 6), label=LARGEST.label)
            own = Step(size=size, label=LARGEST.label - 1)
            born = [others, own, *[others] * chance.choice((0, 0, 1))]
            steps = (*steps[:-1], *born, steps[-1]._replace(label=own.label, which=0))
            rivals = [others._replace(kind=Kind.FREE, size=1)]
        elif lot > 0.8:  # the first comes back, with another block behind it
            rivals = [Step(size=size)] * chance.choice((2, 3))
            rivals.append(Step(Kind.FREE, which=len(rivals) - 1))
        else:
            rivals = [self._rival(steps, later) for _ in range(chance.choice((1, 1, 2, 3)))]
        return Example((*steps, *rivals, Step(size=size, repeat=2))), len(rivals) + 1

    def _size_like(self, steps: list[Step]) -> int:
        used = [step.size for step in steps if step.kind in SIZED]
        return (
            self._chance.choice(used) if used and self._chance.random() < 0.5 else self._sizes.any()
        )

    def _step(self, kind: Kind, size: int) -> Step:
        chance = self._chance
        which = 0 if kind in (Kind.ALLOC, Kind.SCRATCH) else int(32 ** chance.random()) - 1
        refs = chance.choice((0, 0, 1, 2)) if kind in SIZED else 0
        return Step(kind, size if kind in SIZED else 1, refs, which, chance.randrange(64))

    def _resize(self, steps: list[Step]) -> None:
        if sized := [index for index, step in enumerate(steps) if step.kind in SIZED]:
            index = self._chance.choice(sized)
            steps[index] = steps[index]._replace(size=self._size_like(steps))

    def _resize_alike(self, steps: list[Step]) -> None:
        old, new = self._size_like(steps), self._sizes.any()
        steps[:] = [step._replace(size=new) if step.size == old else step for step in steps]

    def _redirect(self, steps: list[Step]) -> None:
        index = self._chance.randrange(len(steps))
        which, where, stride = (int(64 ** self._chance.random()) - 1 for _ in range(3))
        steps[index] = steps[index]._replace(which=which, where=where, stride=stride % 4)

    def _add_step(self, steps: list[Step]) -> None:
        self._insert(steps, [self._step(self._chance.choice(self._kinds), self._size_like(steps))])

    def _motif(self) -> list[Step]:
        """Some neighbours of a few sizes, which are freed in any order while others take their
        places. That is how blocks come to be split and merged."""
        chance = self._chance
        favourites = [self._sizes.any(), self._sizes.small(), self._sizes.any()]
        del favourites[chance.choice((1, 2, 2, 3)) :]
        steps: list[Step] = []
        live: list[int] = []  # their sizes, newest first
        for _ in range(chance.randint(1, 3)):
            count = chance.randint(1, 7)
            in_turn = chance.random() < 0.5
            born = (favourites * count)[:count] if in_turn else chance.choices(favourites, k=count)
            steps += [Step(Kind.ALLOC, size) for size in born]
            live[:0] = reversed(born)
            if chance.random() < 0.4:
                steps.append(Step(Kind.REROOT))
                live = [
                    0,
                    *filter(None, live),
                ]  # the root: it counts among the objects, but is never freed
            doomed = [size for size in chance.sample(live, len(live)) if size]
            if chance.random() < 0.4:  # make holes first
                doomed.sort(reverse=chance.random() < 0.7)
            for size in doomed[: chance.choice((len(doomed), chance.randint(1, len(doomed))))]:
                which = chance.choice([index for index, each in enumerate(live) if each == size])
                steps.append(Step(Kind.FREE, which=which))
                del live[which]
        return steps

    def _add_motif(self, steps: list[Step]) -> None:
        self._insert(steps, self._motif())

    def _add_frees(self, steps: list[Step]) -> None:
        born = sum(step.repeat for step in steps if step.kind == Kind.ALLOC)
        count = min(_LONGEST_BURST, self._chance.randint(1 + born // 2, 1 + born))
        which, stride = self._chance.choice(((0, 0), (0, 1), (born // 2, 0), (7, 5)))
        steps.append(Step(Kind.FREE, which=min(which, LARGEST.which), repeat=count, stride=stride))

    def _grow(self, steps: list[Step]) -> None:
        index = self._chance.randrange(len(steps))
        step = steps[index]
        if step.kind in _REPEATED or step.kind == Kind.REOPEN:
            most = _MOST_REOPENINGS if step.kind == Kind.REOPEN else _LONGEST_BURST
            repeat = step.repeat * self._chance.choice((2, 3, 8, 32))
            steps[index] = step._replace(repeat=min(repeat, most))

    def _add_burst(self, steps: list[Step]) -> None:
        kind = self._chance.choice((*_REPEATED, Kind.ALLOC, Kind.SCRATCH, Kind.REOPEN))
        most = _MOST_REOPENINGS if kind == Kind.REOPEN else _LONGEST_BURST
        size = self._sizes.small() if self._chance.random() < 0.6 else self._size_like(steps)
        repeat = int(most ** self._chance.uniform(0.3, 1))
        self._insert(steps, [self._step(kind, size)._replace(repeat=repeat)])

    def _filling(self) -> Step:
        """A few large objects fill a heap far more cheaply than a FILL does."""
        size = self._sizes.large()
        count = min(self._abilities.heap_size // size + 1, _LONGEST_BURST)
        return Step(Kind.ALLOC, size, repeat=count)

    def _fill(self, steps: list[Step]) -> None:
        self._insert(steps, [Step(Kind.FILL) if self._chance.random() < 0.1 else self._filling()])

    def _add_transaction(self, steps: list[Step]) -> None:
        chance = self._chance
        before = [self._filling()] * (chance.random() < 0.25)  # so that the heap runs full in it
        members = [
            self._step(chance.choice(self._members), self._size_like(before or steps))._replace(
                repeat=chance.choice((1, 1, chance.randint(1, self._calls), self._calls))
            )
            for _ in range(chance.randint(1, 4))
        ]
        aborts = self._abilities.allows(Kind.ABORT) and chance.random() < 0.25
        head = Step(Kind.ABORT if aborts else Kind.TRANSACTION, repeat=len(members))
        self._insert(steps, [*before, head, *members])

    def endurance(self, donors: Sequence[Example], effort: float) -> list[Example]:
        """Workloads that each do one thing for as long as this effort allows."""
        count = min(int(effort), _ENDURED_OPERATIONS)
        size = self._sizes.small()
        few = Step(Kind.ALLOC, size, 1, repeat=3)
        many = Step(Kind.ALLOC, size, 1, repeat=min(count // 3, _LONGEST_BURST) + 1)
        churn = self._chance.choice((Kind.SCRATCH, Kind.REPLACE, Kind.WRITE))
        start = self._chance.choice(donors).steps[: self._most_steps // 4]
        plans = [
            [few, Step(Kind.REOPEN, repeat=min(count, _ENDURED_REOPENINGS)), Step(Kind.FREE)],
            [many, Step(Kind.FREE, repeat=many.repeat, stride=self._chance.randrange(3))],
            [*start, few, Step(churn, max(size, 24), repeat=count, stride=1)],
        ]
        efforts = (effort, count, count)
        return [
            Example(self._within(plan[-self._most_steps :], most))
            for plan, most in zip(plans, efforts, strict=True)
        ]

    def vary(self, parent: Example, donor: Example, most_effort: float) -> Example:
        lot = self._chance.random()
        untried = self._sizes.take_untried(_SWEPT_AT_ONCE) if lot < 0.3 else []
        if untried:
            return Example(tuple(_sweep(untried)[: self._most_steps]))
        if lot > 0.65:
            steps = self._motif()
            steps = self._changed(steps, list(donor.steps)) if lot > 0.9 else steps
        else:
            steps = self._changed(list(parent.steps), list(donor.steps))
        return Example(self._within(steps[: self._most_steps], most_effort))


def _compact(steps: Workload, operations: Sequence[Operation]) -> Example:
    """Leave out the operations that no step applies, and all but the last few pauses.

    Each order of operations that overlap costs a run of all those before them.
    """
    paused = [index for index, step in enumerate(steps) if step.pause]
    first = paused[-_MOST_PAUSES:][0] if paused else 0
    steps = (*(step._replace(pause=0, hold=0, again=0) for step in steps[:first]), *steps[first:])
    used = sorted({step.which for step in steps if not step.kind})
    numbers = {old: new for new, old in enumerate(used)}
    return Example(
        tuple(step._replace(which=0 if step.kind else numbers[step.which]) for step in steps),
        tuple(operations[old] for old in used or [0]),
    )


class StructureVarier(_Varier):
    """An operation is opaque, so only their order and number can vary."""

    def __init__(
        self, abilities: Abilities, most_steps: int, chance: random.Random, source: Source
    ) -> None:
        super().__init__(abilities, most_steps, chance)
        self._source = source
        self._changes += [self._add_donor, self._add_donor, self._add_reopenings]

    def extremes(self) -> list[Example]:
        return list(map(applying, self._source.fillings(self._most_steps // 2, self._chance)))

    def with_rivals(self, start: Example, later: Workload) -> tuple[Example, int]:
        """Add a few operations, mostly on the same data as the last. Returns how many."""
        chance, operations = self._chance, start.operations
        rivals = []
        for turn in range(chance.choice((2, 3, 3, 4))):
            stopped = operations[start.steps[-1].which]
            model = stopped if chance.random() < 0.9 / (1 + turn) else chance.choice(operations)
            following = [operations[step.which] for step in later[turn : turn + 1] if not step.kind]
            alike = self._source.rival(model, chance)
            rivals.append(chance.choice([alike, alike, alike, model, *following]))
        added = (Step(which=len(operations) + index) for index in range(len(rivals)))
        return _compact((*start.steps, *added), [*operations, *rivals]), len(rivals)

    def _add_donor(self, steps: list[Step]) -> None:
        steps += self._donor

    def _add_reopenings(self, steps: list[Step]) -> None:
        repeat = int(_MOST_REOPENINGS ** self._chance.random() ** 3)
        self._insert(steps, [Step(Kind.REOPEN, repeat=repeat)])

    def endurance(self, donors: Sequence[Example], effort: float) -> list[Example]:
        """A long run of operations, and a few that have many reopenings in their midst."""
        steps: list[Step] = []
        operations: list[Operation] = []
        while len(steps) < min(effort, self._most_steps):
            donor = self._chance.choice(donors)
            steps += [step._replace(which=step.which + len(operations)) for step in donor.steps]
            operations += donor.operations
        reopenings = Step(
            Kind.REOPEN, repeat=min(_ENDURED_REOPENINGS, 1 + int(effort / _SESSION_EFFORT / 1.1))
        )
        few = steps[: min(3, (self._most_steps - 1) // 2)]
        plans = (steps[: self._most_steps], [*few, reopenings, *few])
        return [_compact(self._within(plan, effort), operations) for plan in plans]

    def vary(self, parent: Example, donor: Example, most_effort: float) -> Example:
        both = parent.operations + donor.operations
        shift = len(parent.operations)
        shifted = [step._replace(which=step.which + shift) for step in donor.steps]
        steps = self._within(self._changed(list(parent.steps), shifted), most_effort)
        return _compact(steps, both)
