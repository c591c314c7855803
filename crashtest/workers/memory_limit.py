"""Kills a worker's child when it uses more memory than the manifest's memory_limit.

The memory of the processes that the child has started counts as its own. The heap's files and the
engine's own shared memory do not count.
"""

import contextlib
import mmap
import os
import signal

import psutil

_SHARED_ANONYMOUS = "/dev/zero"
_KERNEL_LISTS_CHILDREN = os.path.exists("/proc/thread-self/children")


def _numbers_in(path: str) -> list[int]:
    """This runs many times a second, and psutil would take a twentieth of a core over it."""
    try:
        with open(path, "rb", buffering=0) as file:
            return list(map(int, file.read().split()))
    except OSError:  # the process or thread has ended
        return []


def _children(parent: int) -> list[int]:
    """The direct children. The kernel's lists, where it has them, avoid a scan of every process."""
    with contextlib.suppress(psutil.Error, OSError):
        if not _KERNEL_LISTS_CHILDREN:
            return [child.pid for child in psutil.Process(parent).children()]
        tasks = f"/proc/{parent}/task"
        lists = (_numbers_in(f"{tasks}/{task}/children") for task in os.listdir(tasks))
        return [child for listed in lists for child in listed]
    return []


def _family(head: int) -> list[int]:
    family = [head]
    for member in family:
        family += _children(member)
    return family


def _is_over(family: list[int], limit: int) -> bool:
    """Whether these processes together use more than `limit` bytes.

    The exact figure counts a shared page once, but is slow to get, so an upper bound is tried
    first.
    """
    resident_pages = sum(sum(_numbers_in(f"/proc/{member}/statm")[1:2]) for member in family)
    exact = 0
    for member in family if resident_pages * mmap.PAGESIZE > limit else ():
        with contextlib.suppress(psutil.Error, OSError):
            for part in psutil.Process(member).memory_maps():
                shared = part.path.startswith(_SHARED_ANONYMOUS)
                exact += part.pss if shared else min(part.anonymous, part.pss)
    return exact > limit


def kill_children_over(worker: int, limit: int) -> bool:
    """Kill each child that is over the limit, and return whether there was one.

    The worker itself kills the processes that such a child had started.
    """
    killed = False
    for child in _children(worker):
        if _is_over(_family(child), limit) and child in _children(worker):  # it may have ended
            killed = True
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
    return killed
