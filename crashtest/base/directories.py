"""Finds the engine's sources, the built-in targets, the build cache and the scratch directory.

In a wheel, native/, targets/, scenarios/seeds/ and scenarios/deep/ are inside the package. In a
checkout they are beside it.
"""

import os
import shutil
import tempfile
from pathlib import Path

import platformdirs

from crashtest.base import room
from crashtest.base.errors import CannotTestError

_PACKAGE = Path(__file__).resolve().parents[1]
_DATA = _PACKAGE if (_PACKAGE / "native").is_dir() else _PACKAGE.parent
NATIVE = _DATA / "native"
TARGETS = _DATA / "targets"
SEEDS = _DATA / "scenarios" / "seeds"
DEEP_FAULTS = _DATA / "scenarios" / "deep"
EASY_FAULTS = _DATA / "tests" / "planted"  # only in a checkout

_MEMORY_DIRECTORY = Path("/dev/shm")
_ENOUGH_MEMORY_BYTES = 1 << 30


def cache_directory(*parts: str) -> Path:
    root = os.environ.get("CRASHTEST_CACHE") or platformdirs.user_cache_dir("pytest-crashtest")
    path = Path(root, *parts).absolute()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if room.is_lacking(error):
            raise room.full_cache(Path(root).absolute()) from error
        raise CannotTestError(
            f"cannot make the cache directory {path}: {error.strerror}. "
            "Set CRASHTEST_CACHE to one that you can write."
        ) from error
    return path


def scratch_root() -> Path:
    """Where the heaps under test go. They need never reach a disk, so a roomy /dev/shm is best."""
    chosen = os.environ.get("CRASHTEST_SCRATCH") or os.environ.get("TMPDIR")
    if chosen:
        return Path(chosen).resolve()
    usable = os.access(_MEMORY_DIRECTORY, os.W_OK)
    if usable and shutil.disk_usage(_MEMORY_DIRECTORY).free >= _ENOUGH_MEMORY_BYTES:
        return _MEMORY_DIRECTORY
    return Path(tempfile.gettempdir()).resolve()
