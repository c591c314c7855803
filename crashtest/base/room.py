"""Tells when a directory of crashtest's own is full, which is the machine's fault.

To a target, a full file system looks like a failed write or a SIGBUS, and it may then fail any
check. So no verdict is taken from a run during which there was no room.
"""

import errno
import math
import os
from pathlib import Path

from crashtest.base.errors import CannotTestError

# A file system may refuse a write while it has a little left. native/sandbox/files.c agrees.
_LEAST_BYTES = 1 << 16
_LEAST_FILES = 8
_COMPLAINTS = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))


class FullError(CannotTestError):
    """A directory that crashtest needs has no room."""


def _left(folder: Path) -> float:
    """Less than 1 is full. A file system that sets no limit gives a total of 0."""
    status = os.statvfs(folder)
    space = status.f_bavail * status.f_frsize / _LEAST_BYTES if status.f_blocks else math.inf
    return min(space, status.f_favail / _LEAST_FILES if status.f_files else math.inf)


def _full(what: str, folder: Path, variable: str) -> FullError:
    return FullError(
        f"the {what} directory {folder} is full: it has no space, or no inodes, left. "
        f"Make room there, or set {variable} to another directory."
    )


def is_lacking(error: Exception) -> bool:
    """Whether the error, or a tool that it quotes, says that there was no room."""
    return any(complaint in str(error) for complaint in _COMPLAINTS)


def full_scratch(root: Path) -> FullError:
    return _full("scratch", root, "CRASHTEST_SCRATCH")


def full_cache(root: Path) -> FullError:
    return _full("cache", root, "CRASHTEST_CACHE")


def full_for_building(cache: Path) -> FullError:
    """A compiler also writes temporary files, and removes what it could not finish."""
    temporary = Path(os.environ.get("TMPDIR") or "/tmp")
    if temporary.is_dir() and _left(temporary) < _left(cache):
        return _full("temporary", temporary, "TMPDIR")
    return full_cache(cache)


def require_in_scratch(root: Path) -> None:
    if _left(root) < 1:
        raise full_scratch(root)
