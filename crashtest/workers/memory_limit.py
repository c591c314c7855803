"""Kills a worker's child when it uses more memory than the manifest's memory_limit.

The memory of the processes that the child has started counts as its own. The heap's files and the
engine's own shared memory do not count.
"""

import contextlib
from pathlib import Path

import psutil

_SHARED_ANONYMOUS = "/dev/zero"


def _children(parent: psutil.Process) -> list[psutil.Process]:
    """The direct children. The kernel's lists, where it has them, avoid a scan of every process."""
    lists = list(Path(f"/proc/{parent.pid}/task").glob("*/children"))
    if not lists:
        return parent.children()
    return [psutil.Process(int(child)) for path in lists for child in path.read_text().split()]


def _family(head: psutil.Process) -> list[psutil.Process]:
    family = [head]
    for member in family:
        with contextlib.suppress(psutil.Error, OSError):
            family += _children(member)
    return family


def _is_over(family: list[psutil.Process], limit: int) -> bool:
    """Whether these processes together use more than `limit` bytes.

    The exact figure counts a shared page once, but is slow to get, so an upper bound is tried
    first.
    """
    upper_bound = exact = 0
    for member in family:
        with contextlib.suppress(psutil.Error):
            upper_bound += member.memory_info().rss
    for member in family if upper_bound > limit else ():
        with contextlib.suppress(psutil.Error):
            for part in member.memory_maps():
                shared = part.path.startswith(_SHARED_ANONYMOUS)
                exact += part.pss if shared else min(part.anonymous, part.pss)
    return exact > limit


def kill_children_over(worker: int, limit: int) -> bool:
    """Kill each child that is over the limit, and return whether there was one.

    The worker itself kills the processes that such a child had started.
    """
    killed = False
    with contextlib.suppress(psutil.Error, OSError):
        for child in _children(psutil.Process(worker)):
            if _is_over(_family(child), limit):
                killed = True
                child.kill()
    return killed
