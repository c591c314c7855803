"""Decides which crashes of a recording come next.

A checker costs a whole process, so most crashes of a long run can never be tried. The points are
therefore sorted into kinds, by the operations around them and by what is pending there. Each kind
gets one image before any gets a second. After the whole losses the kinds take turns, rarest first,
so one odd save among a thousand is tried as often as all the others.
"""

import random
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from crashtest.programs import losses
from crashtest.programs.files import Image
from crashtest.programs.model import Loss, State
from crashtest.programs.operations import Name, Operation, Recording

_LOSSES_IN_A_VISIT = 6
_LEAST_VISITS_IN_A_SWEEP = 12
_OPERATIONS_PER_VISIT = 4  # in the largest sweeps, so that going through a recording costs little
_VARYING = re.compile(rb"[A-Za-z]*\d[\dA-Za-z]*|(?<=[._-])[A-Za-z]{6}$")


@dataclass(frozen=True)
class Crash:
    """If the recording is of the checker, `earlier` is the crash that it was recovering from."""

    recording: Recording
    point: int
    loss: Loss
    earlier: "Crash | None" = None

    @property
    def depth(self) -> int:
        return 1 + (self.earlier.depth if self.earlier else 0)


@dataclass
class _Kind:
    points: list[int] = field(default_factory=list)  # those that still have untried losses
    visits: int = 0


def likeness(text: bytes) -> bytes:
    """With numbers and temporary names left out."""
    return _VARYING.sub(b"#", text)


def _likeness(operation: Operation | None) -> tuple[object, ...]:
    if not operation:
        return ()
    return operation.call, likeness(operation.paths[-1]), operation.site


def _subject(operation: Operation) -> int:
    change = operation.changes[-1]
    return change.new if isinstance(change, Name) else change.node


class CrashPoints:
    def __init__(
        self, recording: Recording, fault: str, chance: random.Random, earlier: Crash | None = None
    ) -> None:
        self._recording = recording
        self._fault = fault
        self._chance = chance
        self._earlier = earlier
        self._tried: dict[int, int] = defaultdict(int)  # losses, by point
        self._given: set[tuple[int, int]] = set()  # points, with the hashes of whole losses
        self._crashed: set[int] = set()
        self._finished: set[int] = set()
        self._kinds = deque(sorted(self._sort_points(), key=lambda kind: len(kind.points)))
        self._one_of_each_kind = sorted(kind.points[0] for kind in self._kinds)
        self.kind_count = len(self._kinds)
        self.point_count = sum(len(kind.points) for kind in self._kinds)

    def _sort_points(self) -> list[_Kind]:
        kinds: dict[object, _Kind] = defaultdict(_Kind)
        kinds["start"].points.append(0)
        state, operations = State(self._recording, self._fault), self._recording.operations
        likenesses = [*map(_likeness, operations), ()]
        for point, operation in enumerate(operations, 1):
            outline = state.advance(point).outline(_subject(operation))
            if operation.is_steady:
                kinds[likenesses[point - 1], likenesses[point], outline].points.append(point)
        for kind in kinds.values():
            first, *middle = kind.points
            last = middle[-1:]
            kind.points = [*last, first, *self._chance.sample(middle[:-1], len(middle[:-1]))]
        return list(reversed(kinds.values()))

    @property
    def points_tried(self) -> int:
        return len(self._crashed)

    @property
    def is_finished(self) -> bool:
        return len(self._finished) == self.point_count

    def _next_point(self) -> int | None:
        """A kind's first few points get most of its turns, so that some are searched deeply."""
        while self._kinds:
            kind = self._kinds.popleft()
            while kind.points:
                spread = int(len(kind.points) * self._chance.random() ** 3)
                index = min(kind.visits, len(kind.points) - 1) if kind.visits < 2 else spread
                if kind.points[index] not in self._finished:
                    kind.visits += 1
                    self._kinds.append(kind)
                    return kind.points[index]
                del kind.points[index]
        return None

    def _losses(self, state: State) -> list[Loss]:
        pieces, tried = state.pieces(), self._tried[state.point]
        every = losses.all_losses(pieces)
        listed = list(dict.fromkeys([*losses.whole_losses(pieces), *(every or ())]))
        chosen = listed[tried : tried + _LOSSES_IN_A_VISIT]
        while every is None and len(chosen) < _LOSSES_IN_A_VISIT:
            chosen.append(losses.random_loss(pieces, self._chance))
        self._tried[state.point] += len(chosen)
        if every is not None and self._tried[state.point] >= len(listed):
            self._finished.add(state.point)
        return chosen

    def _crash(self, state: State, loss: Loss) -> tuple[Crash, Image]:
        self._crashed.add(state.point)
        return Crash(self._recording, state.point, loss, self._earlier), state.image(loss)

    def _at_each_kind(self, whole: Iterable[tuple[str, ...]]) -> Iterator[tuple[Crash, Image]]:
        for kinds in whole:
            state = State(self._recording, self._fault)
            for point in self._one_of_each_kind:
                loss = losses.whole_loss(state.advance(point).pieces(), kinds)
                if (point, hash(loss)) not in self._given:
                    self._given.add((point, hash(loss)))
                    yield self._crash(state, loss)

    def minimum(self) -> Iterator[tuple[Crash, Image]]:
        """The crashes without which there is no pass: the worst ones, at every kind of point."""
        return self._at_each_kind(losses.WORST)

    def crashes(self) -> Iterator[tuple[Crash, Image]]:
        """It ends only if every image has been given. The same image may come several times."""
        yield from self._at_each_kind((*losses.WORST, *losses.MILDER))
        count = _LEAST_VISITS_IN_A_SWEEP
        most = count + len(self._recording.operations) // _OPERATIONS_PER_VISIT
        while not self.is_finished:
            points = [self._next_point() for _ in range(count)]
            count = min(most, 2 * count)  # small at first, so that a short run gets to the end
            state = State(self._recording, self._fault)
            for point in sorted(point for point in points if point is not None):
                if point not in self._finished:
                    for loss in self._losses(state.advance(point)):
                        yield self._crash(state, loss)
