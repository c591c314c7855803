"""Makes races on purpose.

Persistent code mostly goes wrong where one thread acts on a store of another that is visible, but
not yet durable. That lasts until a *barrier*: the fence, clflush or sync that the store waits for.
Lock-free code also goes wrong between its loads. A recording shows both kinds of place. So a race
repeats a workload up to one, stops the thread there, and sends other threads to the same data.
"""

import array
import random
from dataclasses import dataclass, field, replace

from crashtest.base.records import C, size_of
from crashtest.base.steps import Kind, Step
from crashtest.workloads.schedules import SCHEDULE_BYTES, hiding_pause, other_thread, scheduled
from crashtest.workloads.variations import AllocatorVarier, Example, StructureVarier

_FIELDS = size_of("struct stopping_place") // size_of("uint32_t")
_MOST_SIGHTINGS = 8
_EVENTS_LIKE_A_STEP = 100  # in what they cost to record
_STEPS_LIKE_A_REQUEST = 150
_PLAIN_RACES = 8  # the first at each place stop the thread just there, and stop no other
_COMPARED = 8  # places, of which the rarest that has had the least work gets the next race


@dataclass(frozen=True)
class _Sighting:
    """As in struct stopping_place."""

    example: Example
    step: int
    event: int
    round: int
    pause: int

    def cost(self) -> int:
        return self.event + _EVENTS_LIKE_A_STEP * (self.step + self.round + _STEPS_LIKE_A_REQUEST)

    def promise(self) -> float:
        """Little can go wrong in a heap that is almost empty."""
        return min(1 + self.step + self.round, _MOST_SIGHTINGS) / self.cost()


@dataclass
class _Place:
    sightings: list[_Sighting] = field(default_factory=list)
    count: int = 0  # of all its sightings
    races: int = 0
    spent: int = 0  # the costs of those


def _up_to(sighting: _Sighting) -> tuple[list[Step], int]:
    """The steps up to the place's operation, and the index of the one that has its pause."""
    steps = list(sighting.example.steps[: sighting.step + 1])
    for index, head in enumerate(steps):
        if head.kind in (Kind.TRANSACTION, Kind.ABORT) and index + head.repeat >= sighting.step:
            steps = list(sighting.example.steps[: index + head.repeat + 1])
            steps[index] = head._replace(repeat=max(1, len(steps) - index - 1))
            return steps, index
    step = steps[-1]
    if step.repeat > 1 and step.kind != Kind.BATCH:
        done = min(sighting.round, step.repeat - 1)
        steps[-1:] = [step._replace(repeat=done)] if done else []
        steps.append(step._replace(repeat=1, which=step.which + done * step.stride))
    return steps, len(steps) - 1


class Races:
    def __init__(
        self, varier: AllocatorVarier | StructureVarier, threads: int, chance: random.Random
    ) -> None:
        self._varier = varier
        self._threads = threads
        self._chance = chance
        self._by_key: dict[int, _Place] = {}
        self._barriers: list[_Place] = []
        self._accesses: list[_Place] = []  # loads and locked instructions

    def __bool__(self) -> bool:
        return bool(self._barriers)

    def learn(self, example: Example, places: bytes) -> None:
        """Each place keeps the latest few workloads that reached it, if they promise enough."""
        numbers = array.array("I", places)
        for start in range(0, len(numbers), _FIELDS):
            place = self._by_key.get(numbers[start])
            if not place:
                place = self._by_key[numbers[start]] = _Place()
                is_access = 0 < numbers[start + _FIELDS - 1] < C.PAUSE_AT_BARRIER
                (self._accesses if is_access else self._barriers).append(place)
            place.count += 1
            place.sightings.append(_Sighting(example, *numbers[start + 1 : start + _FIELDS]))
            if len(place.sightings) > _MOST_SIGHTINGS:
                other = int(self._chance.random() * _MOST_SIGHTINGS)
                keeps_new = place.sightings[-1].promise() > place.sightings[other].promise() / 2
                del place.sightings[other if keeps_new else -1]

    def _scheduled(self, step: Step) -> Step:
        return scheduled(step, self._chance.randbytes(SCHEDULE_BYTES), self._threads)

    def _sighting(self, places: list[_Place]) -> tuple[_Sighting, bool]:
        """Where to race next, and whether that place has had its plain races."""
        chance = self._chance
        some = [
            (each, chance.choice(each.sightings)) for each in chance.choices(places, k=_COMPARED)
        ]
        place, sighting = min(
            some, key=lambda pair: (pair[0].spent + pair[1].cost()) * pair[0].count.bit_length()
        )
        place.races += 1
        place.spent += sighting.cost()
        return sighting, place.races > _PLAIN_RACES or not sighting.pause

    def _pause(self, sighting: _Sighting, is_access: bool) -> int:
        """Many races also open just after an unlock, and some anywhere else."""
        lot = self._chance.random()
        if sighting.pause and (lot < 0.65 or sighting.pause > C.PAUSE_IN_BACKGROUND):
            return sighting.pause
        if is_access:
            return hiding_pause(self._chance.getrandbits(8))
        if lot > 0.78:
            return int(C.PAUSE_AFTER_RELEASE + self._chance.choice((1, 1, 2, 3)))
        return self._scheduled(Step()).pause or 1

    def _swapped(self, race: Example, index: int) -> tuple[Example, int]:
        """An operation with an unguarded access comes first, and is stopped there. So the rare one
        at `index` runs whole in its midst."""
        sighting = self._chance.choice(self._chance.choice(self._accesses).sightings)
        reader, operations = sighting.example.steps[sighting.step], race.operations
        if operations:
            operations = (*operations, sighting.example.operations[reader.which])
            reader = reader._replace(which=len(operations) - 1)
        steps = (*race.steps[:index], reader._replace(repeat=1), *race.steps[index:][:2])
        return Example(steps, operations), sighting.pause

    def next(self) -> tuple[Example, int]:
        """A race, and how many operations come after the stopped one."""
        chance = self._chance
        is_access = bool(self._accesses) and chance.random() < 0.35
        sighting, varies = self._sighting(self._accesses if is_access else self._barriers)
        steps, index = _up_to(sighting)
        later = sighting.example.steps[sighting.step + 1 :]
        race, added = self._varier.with_rivals(replace(sighting.example, steps=tuple(steps)), later)
        length = len(race.steps) - added
        index += length - len(steps)
        pause = self._pause(sighting, is_access) if varies else sighting.pause
        if pause // C.PAUSE_SPAN * C.PAUSE_SPAN == C.PAUSE_AT_LOAD:  # it may be in a loop
            pause = min(pause + chance.choice((0, chance.randrange(20))), C.PAUSE_BUFFERED - 1)
        may_swap = varies and self._accesses and not is_access and index == length - 1
        if may_swap and chance.random() < 0.3:
            race, pause = self._swapped(race, index)
        steps, rivals = list(race.steps[:length]), race.steps[length:]
        overlapping = rivals[: chance.choice((1, -1, -1))]
        stopped = steps[index] = steps[index]._replace(
            pause=pause,
            hold=sum(rival.repeat for rival in overlapping) - 1,
            again=self._scheduled(Step()).again,
        )
        for rival in map(self._scheduled, rivals):
            if not varies or chance.random() < 0.85:
                rival = rival._replace(pause=0, hold=0, again=0)
            thread = other_thread(stopped, rival.thread, self._threads)
            steps.append(rival._replace(thread=thread, processor=stopped.processor))
        return replace(race, steps=tuple(steps)), sum(rival.repeat for rival in rivals)
