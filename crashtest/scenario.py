"""Lets a test write a workload by hand.

    s = Scenario()
    a, b, c = (s.alloc(300_000) for _ in range(3))
    s.free(a)
    s.free(c)
    s.free(b)
    crash.check("target.toml", workload=s)

Nothing runs while a scenario is written. Each method adds one step, and the engine later keeps
every object reachable from the root, in slots of its own choosing. The steps of a structure are
its operations, which `apply` adds.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from crashtest.base.steps import LARGEST, Kind, Step, Workload

__all__ = ["Object", "Scenario"]

_MEMBERS = (Kind.ALLOC, Kind.FREE, Kind.REPLACE, Kind.LINK, Kind.SCRATCH, Kind.WRITE, Kind.REALLOC)
_FOR_ANY_TARGET = (Kind.CHECKPOINT, Kind.REOPEN, Kind.END_THREAD)
_MIXED = "apply() is for a structure, so it cannot share a scenario with the steps of an allocator"


@dataclass(frozen=True, eq=False)
class Object:
    """An object of one scenario. It stays the same object when it is replaced or resized."""

    _label: int  # the number of the step that allocates it, counted from 1

    def __repr__(self) -> str:
        return f"the object of step {self._label}"


def _within(name: str, value: int, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return value


class Scenario:
    """A workload for `crash.check(target, workload=...)`. Sizes are in bytes.

    A mistake raises ValueError at once. A step that the target cannot run fails the check.
    """

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._operations: list[str | bytes] = []
        self._objects: set[Object] = set()
        self._gone: dict[Object, str] = {}  # with what became of each
        self._thread = 0
        self._pause = 0
        self._head: int | None = None  # the index of the step that begins the open transaction

    @property
    def steps(self) -> Workload:
        """The steps so far, in the form that crashtest.strategies.workloads() draws."""
        if self._head is not None:
            raise ValueError("the scenario cannot be used inside one of its own transactions")
        return tuple(self._steps)

    @property
    def operations(self) -> tuple[str | bytes, ...]:
        """Those that were given to `apply`, in order."""
        return tuple(self._operations)

    def apply(self, operation: str | bytes) -> None:
        """Apply one operation to a structure, such as "put k01 a"."""
        if not isinstance(operation, str | bytes):
            raise ValueError(f"an operation must be str or bytes, not {operation!r}")
        if not self._operations and any(step.kind not in _FOR_ANY_TARGET for step in self._steps):
            raise ValueError(_MIXED)
        which = len(self._operations)
        self._steps.append(Step(which=which, thread=self._thread, pause=self._pause))
        self._operations.append(operation)

    def alloc(self, size: int) -> Object:
        """Allocate an object, fill it, and make it reachable."""
        made = Object(len(self._steps) + 1)
        self._add(Kind.ALLOC, size, made._label)
        self._objects.add(made)
        return made

    def free(self, subject: Object) -> None:
        """Remove every reference to the object, and free it."""
        self._add(Kind.FREE, label=self._label_of(subject))
        self._gone[subject] = f"was freed in step {len(self._steps)}"

    def drop(self, subject: Object) -> None:
        """Remove every reference to the object, and leave it to the collector."""
        self._add(Kind.DROP, label=self._label_of(subject))
        self._gone[subject] = f"was dropped in step {len(self._steps)}"

    def replace(self, subject: Object, size: int) -> None:
        """Allocate a new object in this one's place, and free the old one."""
        self._add(Kind.REPLACE, size, self._label_of(subject))

    def realloc(self, subject: Object, size: int) -> None:
        """Resize the object with ct_realloc, to at least 8 bytes."""
        label = self._label_of(subject)
        self._add(Kind.REALLOC, _within("size", size, 8, LARGEST.size), label)

    def write(self, subject: Object) -> None:
        """Overwrite the start of the object."""
        self._add(Kind.WRITE, label=self._label_of(subject))

    def link(self, subject: Object) -> None:
        """Store one more reference to the object."""
        self._add(Kind.LINK, label=self._label_of(subject))

    def move(self, subject: Object) -> None:
        """Store a reference to the object in another slot, and then clear the first."""
        self._add(Kind.MOVE, label=self._label_of(subject))

    def scratch(self, size: int) -> None:
        """Allocate an object and free it, without ever making it reachable."""
        self._add(Kind.SCRATCH, size)

    def reroot(self) -> None:
        """Replace the root object with a copy."""
        self._add(Kind.REROOT)

    def fill(self) -> None:
        """Allocate ever smaller objects until the heap is full."""
        self._add(Kind.FILL)

    def checkpoint(self) -> None:
        """Call ct_checkpoint."""
        self._add(Kind.CHECKPOINT)

    def reopen(self, times: int = 1) -> None:
        """Close the heap, and open it in a new process."""
        self._add(Kind.REOPEN, repeat=_within("times", times, 1, LARGEST.repeat))

    def end_thread(self) -> None:
        """Let the present thread exit. A later step with its number starts a new one."""
        if not self._thread:
            raise ValueError("thread 0 cannot end. Call end_thread() inside `with s.thread(1):`")
        self._add(Kind.END_THREAD)

    @contextlib.contextmanager
    def thread(self, number: int, *, pause: int = 0) -> Iterator[None]:
        """Run the block's steps on this thread. Other steps run on thread 0.

        With `pause`, each step is preempted at that scheduling point, so that the next step can
        overtake it if it is on another thread. Steps on the same object always keep their order.
        """
        if self._head is not None:
            raise ValueError("a transaction stays on one thread. Put s.thread() outside it")
        before = self._thread, self._pause
        self._thread, self._pause = (
            _within("a thread's number", number, 0, LARGEST.thread),
            _within("pause", pause, 0, LARGEST.pause),
        )
        try:
            yield
        finally:
            self._thread, self._pause = before

    @contextlib.contextmanager
    def transaction(self, *, abort: bool = False) -> Iterator[None]:
        """Run the block's steps as one transaction. With `abort`, it ends in ct_abort.

        After an abort, the objects that it freed can be used again, and its new ones cannot.
        """
        if self._head is not None:
            raise ValueError("transactions do not nest")
        head, objects, gone = len(self._steps), set(self._objects), dict(self._gone)
        self._add(Kind.ABORT if abort else Kind.TRANSACTION)
        self._head = head
        try:
            yield
            count = len(self._steps) - head - 1
            _within("the number of steps in a transaction", count, 1, LARGEST.repeat)
        except BaseException:
            del self._steps[head:]
            self._objects, self._gone = objects, gone
            raise
        finally:
            self._head = None
        self._steps[head] = self._steps[head]._replace(repeat=count)
        if abort:
            undone = "was allocated in a transaction that was aborted"
            self._gone = gone | dict.fromkeys(self._objects - objects, undone)

    def _label_of(self, subject: Object) -> int:
        if not isinstance(subject, Object) or subject not in self._objects:
            raise ValueError(f"{subject!r} did not come from this scenario's alloc()")
        if subject in self._gone:
            raise ValueError(f"{subject!r} {self._gone[subject]}")
        if self._head is not None and any(
            step.label == subject._label for step in self._steps[self._head :]
        ):
            raise ValueError(
                f"{subject!r} is already part of this transaction, which can touch it only once. "
                "To allocate and free in one transaction, use scratch()"
            )
        return subject._label

    def _add(self, kind: Kind, size: int = 1, label: int = 0, repeat: int = 1) -> None:
        if self._head is not None and kind not in _MEMBERS:
            raise ValueError(f"{kind.name.lower()}() cannot be part of a transaction")
        if self._operations and kind not in _FOR_ANY_TARGET:
            raise ValueError(_MIXED)
        size = _within("size", size, 1, LARGEST.size)
        self._steps.append(
            Step(kind, size, repeat=repeat, thread=self._thread, pause=self._pause, label=label)
        )
