"""Keeps the translations of a target's libraries: the copies of their code that have hooks.

Each is cached by the library's contents. The translator is imported only to make a new one.
"""

import functools
import os
import platform
import re
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from crashtest.base.cache import cached
from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C

IS_POSSIBLE = platform.machine() == "x86_64"
_OLD_HOOKS = b"crashtest hooked:"
_SANITIZED = re.compile(rb"\0__(asan_version_mismatch_check|tsan_func_entry\0)")


class Translated(NamedTuple):
    """As struct translated has it."""

    inode: int
    size: int
    changed_ns: int
    path: bytes


@functools.cache
def translator_source() -> bytes:
    files = sorted(Path(__file__).with_name("translating").glob("*.py"))
    return b"".join(
        file.read_bytes()
        for file in [
            *files,
            Path(__file__).with_name("elf.py"),
            NATIVE / "base/translation_records.h",
        ]
    )


def require_plain(library: Path, contents: bytes) -> None:
    if _OLD_HOOKS in contents:
        raise CannotTestError(
            f"{library} was built by an earlier `crashtest cc`, which added calls that no longer "
            "exist. Rebuild it, as you would to ship it."
        )
    if _SANITIZED.search(contents):
        raise CannotTestError(
            f"{library} was built with a sanitizer, which cannot run under crashtest. Rebuild it, "
            "as you would to ship it."
        )


def _write(library: Path, contents: bytes, with_tallies: bool, path: Path) -> None:
    from crashtest.building.translating.translation import translate

    require_plain(library, contents)
    path.write_bytes(translate(contents, with_tallies))


class Translations:
    """The workers of one target share this. With `tallies`, a folder, they count there how often
    each block of code runs."""

    def __init__(self, tallies: Path | None = None) -> None:
        self.tallies = tallies
        self._by_library: dict[Path, Translated] = {}
        self._lock = threading.Lock()

    def add(self, libraries: Iterable[Path]) -> None:
        for library in libraries if IS_POSSIBLE else ():
            try:
                status, contents = library.stat(), library.read_bytes()
            except OSError as error:
                raise CannotTestError(f"cannot read {library}: {error.strerror}") from error
            write = functools.partial(_write, library, contents, bool(self.tallies))
            path = cached("translation", [contents, bool(self.tallies), translator_source()], write)
            known = Translated(status.st_ino, status.st_size, status.st_ctime_ns, os.fsencode(path))
            with self._lock:
                self._by_library[library] = known

    def by_library(self) -> dict[Path, Translated]:
        with self._lock:
            return dict(self._by_library)

    def listed(self) -> list[Translated]:
        """The engine refuses a target that loads more."""
        return list(dict.fromkeys(self.by_library().values()))[-C.MAX_MODULES :]
