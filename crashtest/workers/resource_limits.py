"""Makes room for a worker under the limits that `ulimit` sets, or names the one that is too low.

A worker reserves far more address space than it uses, keeps its shared memory in a huge sparse
file, and moves its descriptors out of the target's way. So limits that look generous can stop it.
A soft limit is raised, as any process may do. A hard one can only be reported.
"""

import contextlib
import os
import re
import resource
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from crashtest.base.errors import CannotTestError

_KIB, _MIB, _GIB = 1 << 10, 1 << 20, 1 << 30
_UNLIMITED = 1 << 63

# These follow native/base/memory.c, native/emulate/malloc_arena.c and native/sandbox/files.c.
_SHARED_BYTES = 16 * _GIB
_PRIVATE_BYTES = (16 + 128) * _GIB
_FIRST_HEAP_DESCRIPTOR = 200
_MOST_HEAP_FILES = 4096

_SPARE_BYTES = _GIB  # for code, stacks and the C library's own malloc
_HEAP_MAPPINGS = 4  # the target and the engine each map the heap, and may move it
_SPARE_DESCRIPTORS = 56
_PROCESSES = 9  # the worker and its children
_TASKS = 32  # those processes, and the target's threads
_USUAL_STACK_BYTES = 8 * _MIB

_PROC = Path("/proc")
_TASK_COUNT = re.compile(r"/(\d+)")


@dataclass(frozen=True)
class _Limit:
    resource: int
    flag: str  # of ulimit
    subject: str
    needed: int  # with less, no worker is started
    wanted: int = _UNLIMITED  # the soft limit is raised towards this
    in_bytes: bool = True

    def soft_and_hard(self) -> tuple[int, int]:
        soft, hard = (
            _UNLIMITED if value < 0 else value for value in resource.getrlimit(self.resource)
        )
        return soft, hard

    def set_soft(self, value: int) -> None:
        soft = resource.RLIM_INFINITY if value == _UNLIMITED else value
        resource.setrlimit(self.resource, (soft, resource.getrlimit(self.resource)[1]))

    def amount(self, value: int) -> str:
        return _size(value) if self.in_bytes else f"{value:,}"

    def stated(self) -> str:
        hard = self.amount(self.soft_and_hard()[1])
        return f"the hard limit on {self.subject} (ulimit {self.flag}) is {hard}"

    def shortfall(self) -> str:
        setting = -(-self.needed // _KIB) if self.in_bytes else self.needed
        return (
            f"{self.stated()}, but a worker needs {self.amount(self.needed)} "
            f"(ulimit {self.flag} {setting})."
        )


def _size(count: int) -> str:
    unit, name = (_GIB, "GiB") if count >= _GIB else (_MIB, "MiB")
    return f"{count / unit:,.4g} {name}"


def _tasks_of_this_user() -> int:
    return sum(
        process.info["num_threads"] or 1
        for process in psutil.process_iter(["uids", "num_threads"])
        if process.info["uids"] and process.info["uids"].real == os.getuid()
    )


def _tasks_needed() -> int:
    """The limit on processes counts every thread that the user has, and does not bind root.

    Counting them is slow, so that is skipped if the limit has room for those of all users.
    """
    hard = resource.getrlimit(resource.RLIMIT_NPROC)[1]
    if hard < 0 or os.getuid() == 0:
        return 0
    everyones = _TASK_COUNT.search(_kernel_says("loadavg"))
    if everyones and int(everyones[1]) + _TASKS <= hard:
        return 0
    return _tasks_of_this_user() + _TASKS


def _limits(heap_bytes: int) -> list[_Limit]:
    # Never less than 1 GiB, so that a value named before the manifest is read suits most heaps.
    mapped = max(_GIB, _HEAP_MAPPINGS * heap_bytes)
    private = _PRIVATE_BYTES + _SPARE_BYTES + mapped
    descriptors = _FIRST_HEAP_DESCRIPTOR + _SPARE_DESCRIPTORS
    return [
        _Limit(resource.RLIMIT_AS, "-v", "address space", private + _SHARED_BYTES),
        _Limit(resource.RLIMIT_DATA, "-d", "the data segment", private),
        _Limit(resource.RLIMIT_FSIZE, "-f", "file size", max(_SHARED_BYTES, heap_bytes)),
        _Limit(resource.RLIMIT_STACK, "-s", "the stack", _MIB, _USUAL_STACK_BYTES),
        _Limit(resource.RLIMIT_NPROC, "-u", "processes", _tasks_needed(), in_bytes=False),
        _Limit(
            resource.RLIMIT_NOFILE,
            "-n",
            "open files",
            descriptors,
            descriptors + 2 * _MOST_HEAP_FILES,  # the engine opens each file, and so may the target
            in_bytes=False,
        ),
    ]


def _kernel_says(name: str) -> str:
    try:
        return (_PROC / name).read_text()
    except OSError:
        return ""


def _require_overcommit() -> None:
    """A kernel that never overcommits charges each process for all that it has reserved."""
    if _kernel_says("sys/vm/overcommit_memory").strip() != "2":
        return
    kibibytes = dict(re.findall(r"(\w+):\s+(\d+)", _kernel_says("meminfo")))
    left = _KIB * (int(kibibytes.get("CommitLimit", 0)) - int(kibibytes.get("Committed_AS", 0)))
    needed = _PROCESSES * _PRIVATE_BYTES
    if left < needed:
        raise CannotTestError(
            f"strict overcommit (vm.overcommit_memory = 2) leaves {_size(max(left, 0))} to "
            f"reserve, but a worker needs {_size(needed)}, of which it uses very little. "
            "Set vm.overcommit_memory to 0."
        )


@contextlib.contextmanager
def room_for_workers(heap_bytes: int = 0) -> Iterator[None]:
    """Processes that start within this block inherit limits under which a worker can run."""
    limits = _limits(heap_bytes)
    if short := [limit.shortfall() for limit in limits if limit.soft_and_hard()[1] < limit.needed]:
        advice = "Only root can raise a hard limit, so change it where it was set."
        raise CannotTestError("\n".join([*short, advice]))
    _require_overcommit()
    with contextlib.ExitStack() as restore:
        for limit in limits:
            soft, hard = limit.soft_and_hard()
            if soft < min(hard, limit.wanted):
                limit.set_soft(min(hard, limit.wanted))
                restore.callback(limit.set_soft, soft)
        yield


def suspects(complaint: str | None = None) -> str:
    """A sentence on the limits that may have stopped a worker after it started, or nothing.

    With a `complaint`, it names only the limits that give the error which that quotes.
    """
    errors = {
        "-v": "Cannot allocate memory",
        "-d": "Cannot allocate memory",
        "-f": "File too large",
        "-n": "Too many open files",
        "-u": "Resource temporarily unavailable",
    }
    found = [
        limit.stated()
        for limit in _limits(0)
        if limit.soft_and_hard()[1] < limit.wanted
        and (
            limit.needed
            if complaint is None
            else limit.flag in errors and errors[limit.flag] in complaint
        )
    ]
    return f"It may need more than it is allowed: {', and '.join(found)}." if found else ""
