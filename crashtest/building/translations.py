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
from crashtest.building.contents import Contents

IS_POSSIBLE = platform.machine() == "x86_64"
_CONTENTS = "contents.json"
_OLD_HOOKS = b"crashtest hooked:"
_SANITIZED = re.compile(rb"\0__(asan_version_mismatch_check|tsan_func_entry\0)")


class Translated(NamedTuple):
    """As struct translated has it."""

    inode: int
    size: int
    changed_ns: int
    path: bytes

    @property
    def contents(self) -> Contents:
        return _contents_beside(Path(os.fsdecode(self.path)))


@functools.cache
def translator_source() -> bytes:
    files = sorted(Path(__file__).with_name("translating").glob("*.py"))
    return b"".join(
        file.read_bytes()
        for file in [
            *files,
            Path(__file__).with_name("contents.py"),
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


def _write(library: Path, code: bytes, tallies_all: bool, path: Path) -> None:
    from crashtest.building.translating.translation import translate

    require_plain(library, code)
    translation, contents = translate(code, tallies_all)
    path.write_bytes(translation)
    path.with_name(_CONTENTS).write_bytes(contents.encode())


def _cached(library: Path, code: bytes, tallies_all: bool) -> Path:
    write = functools.partial(_write, library, code, tallies_all)
    return cached("translation", [code, tallies_all, translator_source()], write, [_CONTENTS])


@functools.lru_cache(maxsize=16)
def _contents_beside(translation: Path) -> Contents:
    return Contents.decode(translation.with_name(_CONTENTS).read_bytes())


def contents_of(library: Path) -> Contents:
    return _contents_beside(_cached(library, library.read_bytes(), tallies_all=False))


class Translations:
    """The workers of one target share this. Each counts how often the blocks ran that may touch the
    heap, or with `tallies_all`, how often every block did."""

    def __init__(self, tallies_all: bool = False) -> None:
        self.tallies_all = tallies_all
        self._by_library: dict[Path, Translated] = {}
        self._lock = threading.Lock()

    def add(self, libraries: Iterable[Path]) -> None:
        for library in libraries if IS_POSSIBLE else ():
            try:
                status, contents = library.stat(), library.read_bytes()
            except OSError as error:
                raise CannotTestError(f"cannot read {library}: {error.strerror}") from error
            path = _cached(library, contents, self.tallies_all)
            known = Translated(status.st_ino, status.st_size, status.st_ctime_ns, os.fsencode(path))
            with self._lock:
                self._by_library[library] = known

    def by_library(self) -> dict[Path, Translated]:
        with self._lock:
            return dict(self._by_library)

    def listed(self) -> list[Translated]:
        """The engine refuses a target that loads more."""
        return list(dict.fromkeys(self.by_library().values()))[-C.MAX_MODULES :]
