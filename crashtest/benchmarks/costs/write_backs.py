"""Counts the flushes, fences and bytes written back for one allocation and for one free.

The counts come from a recorded trace, so they do not depend on the machine's speed.
"""

from dataclasses import dataclass, field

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
_HEAP_BYTES_PER_OBJECT = 8 * OBJECT_BYTES
_LINE_BYTES = 64
_PAGE_BYTES = 4096


def _units(event: Record, unit_bytes: int) -> range:
    last = event.location + max(event.after, 1) - 1
    return range(event.location // unit_bytes, last // unit_bytes + 1)


@dataclass
class _Count:
    flushes: int = 0
    fences: int = 0
    written_bytes: int = 0
    unfenced_lines: set[int] = field(default_factory=set)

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


def _record(manifest: Manifest, objects: int) -> tuple[Recording, int]:
    """Record three bursts of steps: one to set up, one to allocate and one to free.

    Also returns the number of steps in a burst, which is the same for all three.
    """
    with Worker(build_target(manifest)) as worker:
        ending = [Step(Kind.CHECKPOINT)] if worker.features & C.FEATURE_CHECKPOINTS else []
        bursts = [
            Step(Kind.ALLOC, OBJECT_BYTES, refs=1),
            Step(Kind.ALLOC, OBJECT_BYTES, refs=1, repeat=objects),
            Step(Kind.FREE, repeat=objects),
        ]
        steps = tuple(step for burst in bursts for step in (burst, *ending))
        reply = worker.ask(Request("evict", steps, task=C.TASK_RECORD, options=C.OPTION_DUMP))
    if reply.violations or not reply.trace:
        raise CannotTestError("it failed while it was recorded. `crashtest run` shows how")
    return Recording(reply.trace), 1 + len(ending)


def count_write_backs(manifest: Manifest) -> tuple[float, ...]:
    """Flushes, fences and bytes for one allocation, then the same for one free."""
    objects = min(MOST_OBJECTS, manifest.heap_size // _HEAP_BYTES_PER_OBJECT)
    recording, steps_per_burst = _record(manifest, objects)
    if any(op.failed for op in recording.ops):
        raise CannotTestError(f"the heap has no room for {objects} objects of {OBJECT_BYTES} bytes")
    counts = [_Count(), _Count(), _Count()]
    burst = 0
    dirty_pages: set[int] = set()
    for event in recording.events:
        if event.kind == C.EVENT_CLOSE:
            break
        if event.kind == C.EVENT_BEGIN:
            burst = recording.ops[event.before].step // steps_per_burst
        elif event.kind == C.EVENT_STORE:
            dirty_pages.add(event.location // _PAGE_BYTES)
        elif event.site:  # an event with no call stack is crashtest's own, not the target's
            counts[burst].add(event, dirty_pages)
    totals = ((count.flushes, count.fences, count.written_bytes) for count in counts[1:])
    return tuple(total / objects for burst_totals in totals for total in burst_totals)
