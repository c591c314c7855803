"""Carries out `crashtest init`: copies a small working allocator for the user to start from."""

import os
import shutil
from pathlib import Path

from crashtest.base.directories import TARGETS
from crashtest.base.errors import CannotTestError

_TEMPLATE = Path(__file__).with_name("template")
_FILES = (
    _TEMPLATE / "allocator.c",
    TARGETS / "common" / "persist.h",
    _TEMPLATE / "target.toml",
    _TEMPLATE / "test_crash.py",
)


def write_project(directory: Path) -> list[str]:
    """Returns the names of the files. It overwrites nothing."""
    taken = [file.name for file in _FILES if os.path.lexists(directory / file.name)]
    if taken:
        raise CannotTestError(f"{directory} already has {', '.join(taken)}. Nothing was written.")
    if directory.exists() and not directory.is_dir():
        raise CannotTestError(f"{directory} is a file, not a directory")
    directory.mkdir(parents=True, exist_ok=True)
    for file in _FILES:
        shutil.copyfile(file, directory / file.name)
    return [file.name for file in _FILES]
