"""Counts the flushes, fences and bytes written back for one allocation and for one free.

The counts come from a recorded trace, so they do not depend on the machine's speed.
"""

import contextlib
import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C, Record
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.manifest import Manifest
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

OBJECT_BYTES = 64
MOST_OBJECTS = 1024
OPERATIONS = ("allocate", "free", "allocate after random frees", "free in random order")
_HEAP_BYTES_PER_OBJECT = 8 * OBJECT_BYTES
_LINE_BYTES = 64
_PAGE_BYTES = 4096
_HOLDER_SLOTS = 8
_MEASURED = 1  # the label of the objects whose order is shuffled

Burst = Sequence[Step]


def _units(event: Record, unit_bytes: int) -> range:
    last = event.location + max(event.after, 1) - 1
    return range(event.location // unit_bytes, last // unit_bytes + 1)


@dataclass
class _Count:
    flushes: int = 0
    fences: int = 0
    written_bytes: int = 0
    unfenced_lines: set[int] = field(default_factory=set)

    def means(self, operations: int) -> tuple[float, float, float]:
        return self.flushes / operations, self.fences / operations, self.written_bytes / operations

    def add(self, event: Record, dirty_pages: set[int]) -> None:
        explicit = not event.flags & C.FLAG_IMPLICIT
        if event.kind in (C.EVENT_CLWB, C.EVENT_CLFLUSH):
            lines = set(_units(event, _LINE_BYTES))
            self.flushes += len(lines) * explicit
            self.written_bytes += _LINE_BYTES * len(lines - self.unfenced_lines)
            self.unfenced_lines |= lines if event.kind == C.EVENT_CLWB else set()
        elif event.kind == C.EVENT_FENCE:
            self.fences += explicit
            self.unfenced_lines.clear()
        elif event.kind == C.EVENT_SYNC:
            synced = _units(event, _PAGE_BYTES)
            pages = {page for page in dirty_pages if page in synced}
            dirty_pages -= pages
            self.flushes += 1
            self.fences += 1
            self.written_bytes += _PAGE_BYTES * len(pages)


def _in_order(objects: int) -> list[Burst]:
    """Set up, allocate, and free the newest first."""
    return [
        [Step(Kind.ALLOC, OBJECT_BYTES, refs=1)],
        [Step(Kind.ALLOC, OBJECT_BYTES, refs=1, repeat=objects)],
        [Step(Kind.FREE, repeat=objects)],
    ]


def _shuffled(objects: int, features: int) -> list[Burst]:
    """Set up, free in random order, and allocate again in the holes.

    ct_free_from cannot take an object out of the middle of a list, so there they hang from tables.
    """
    is_list = not features & C.FEATURE_DESTINATIONS
    tables = 1 if is_list else 1 + objects // (_HOLDER_SLOTS - 1)
    holders = Step(Kind.ALLOC, OBJECT_BYTES, refs=_HOLDER_SLOTS, repeat=tables)
    allocate = Step(Kind.ALLOC, OBJECT_BYTES, refs=int(is_list), repeat=objects, label=_MEASURED)
    choices = random.Random(0)
    frees = [
        Step(Kind.FREE, which=choices.randrange(left), label=_MEASURED)
        for left in range(objects, 0, -1)
    ]
    return [[holders, allocate], frees, [allocate]]


def _count(worker: Worker, bursts: Sequence[Burst]) -> list[tuple[_Count, _Count]]:
    """For each burst but the first, the target's own write-backs, and those with crashtest's."""
    ending = [Step(Kind.CHECKPOINT)] if worker.features & C.FEATURE_CHECKPOINTS else []
    numbered = [(index, step) for index, burst in enumerate(bursts) for step in (*burst, *ending)]
    steps = tuple(step for _, step in numbered)
    reply = worker.ask(Request("evict", steps, task=C.TASK_RECORD, options=C.OPTION_DUMP))
    if reply.violations or not reply.trace:
        raise CannotTestError("it failed while it was recorded. `crashtest run` shows how")
    recording = Recording(reply.trace)
    if any(op.failed for op in recording.ops):
        objects = max(step.repeat for step in steps)
        raise CannotTestError(f"the heap has no room for {objects} objects of {OBJECT_BYTES} bytes")
    counts = [(_Count(), _Count()) for _ in bursts]
    own, whole = counts[0]
    dirty_pages: set[int] = set()
    for event in recording.events:
        if event.kind == C.EVENT_CLOSE:
            break
        if event.kind == C.EVENT_BEGIN:
            own, whole = counts[numbered[recording.ops[event.before].step][0]]
        elif event.kind == C.EVENT_STORE:
            dirty_pages.add(event.location // _PAGE_BYTES)
        else:
            whole.add(event, set())
            if event.site:  # an event with no call stack is crashtest's own, not the target's
                own.add(event, dirty_pages)
    return counts[1:]


def _count_in_roomier_heap(manifest: Manifest, objects: int) -> list[tuple[_Count, _Count]]:
    heap_size = max(manifest.heap_size, objects * _HEAP_BYTES_PER_OBJECT)
    with Worker(build_target(replace(manifest, heap_size=heap_size))) as worker:
        return _count(worker, _shuffled(objects, worker.features))


def count_write_backs(manifest: Manifest, most_shuffled: int = MOST_OBJECTS) -> tuple[float, ...]:
    """The target's flushes, fences and bytes for one operation of each of OPERATIONS in turn.

    Then come the flushes and fences of an allocation and a free in random order together, with
    those that crashtest makes as the application. Last is the number of objects that were shuffled.

    Random order shows its cost only with more objects than a target's caches hold, so those get a
    larger heap. A target that cannot take them, or that is recorded by comparison, gets as
    many as it had in order.
    """
    objects = min(MOST_OBJECTS, manifest.heap_size // _HEAP_BYTES_PER_OBJECT)
    shuffled, counts = most_shuffled, None
    with Worker(build_target(manifest)) as worker:
        in_order = _count(worker, _in_order(objects))
        if shuffled > objects and not worker.features & C.FEATURE_OPAQUE:
            with contextlib.suppress(CannotTestError):
                counts = _count_in_roomier_heap(manifest, shuffled)
        if not counts:
            shuffled = min(shuffled, objects)
            counts = _count(worker, _shuffled(shuffled, worker.features))
    (free, whole_free), (allocate, whole_allocate) = counts
    return (
        *(mean for own, _ in in_order for mean in own.means(objects)),
        *allocate.means(shuffled),
        *free.means(shuffled),
        (whole_allocate.flushes + whole_free.flushes) / shuffled,
        (whole_allocate.fences + whole_free.fences) / shuffled,
        shuffled,
    )
