"""Keeps what is slow to make in the cache directory, and makes it again if it is damaged.

Nothing here is synced, so a power loss can leave any file empty or torn. Each entry therefore has a
seal, which is written last and holds a hash of its files. An entry counts only if its seal fits.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from filelock import FileLock

from crashtest.base import room
from crashtest.base.directories import cache_directory
from crashtest.base.errors import CannotTestError


def _digest(parts: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(
            hashlib.sha256(part if isinstance(part, bytes) else ascii(part).encode()).digest()
        )
    return digest.hexdigest()


def _contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def _seal_of(files: list[Path]) -> bytes:
    can_run = os.access(files[0], os.X_OK)
    return _digest([can_run, *map(_contents, files)]).encode()


def cached(
    name: str, inputs: Iterable[object], make: Callable[[Path], object], beside: Sequence[str] = ()
) -> Path:
    """The path of the file that `make` writes. `beside` names the others that it may write there.

    `make` is called only if these inputs are new, or its files are no longer as it left them.
    """
    folder = cache_directory("builds", _digest([name, *inputs])[:24])
    files = [folder / each for each in (name, *beside)]
    seal = folder / "seal"

    def is_whole() -> bool:
        return _contents(seal) == _seal_of(files)

    try:
        if not is_whole():
            with FileLock(folder / "lock"):
                if not is_whole():
                    partial = folder / f"partial-{name}"
                    make(partial)
                    partial.rename(files[0])
                    seal.write_bytes(_seal_of(files))
    except (OSError, CannotTestError) as error:
        if room.is_lacking(error):
            raise room.full_for_building(cache_directory()) from error
        raise
    return files[0]
