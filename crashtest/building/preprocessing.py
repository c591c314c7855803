"""Tells what a source is after preprocessing, which is the key to its object file in the cache.

The preprocessor takes longer than many a test. So its result is remembered, with a stamp of each
file that it read, and of each folder in which a new file would be read in place of one of those.
"""

import contextlib
import functools
import hashlib
import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from crashtest.base.directories import cache_directory
from crashtest.building.compiler import Compiler, run_tool

_VARIABLES = re.compile(r"CPATH|.*INCLUDE_PATH|COMPILER_PATH|GCC_EXEC_PREFIX|.*C(PP|XX)?FLAGS.*")
_SETTLED_NS = 2_000_000_000  # a second change may leave a stamp as it is, if that is any younger
_READS_FILE = re.compile(rb"\.(include|incbin)\s")  # as the assembler does
_ENTERED = re.compile(rb'^# \d+ "([^<].*)" 1', re.MULTILINE)
_ASKED_FOR = re.compile(rb'__has_include\w*\s*\(\s*[<"]([^>"\0]*)')
_SEARCHED = re.compile(r'^(?: (?!.* -E )(.+)|ignoring \w+ directory "(.+)")$', re.MULTILINE)


class Preprocessed(NamedTuple):
    digest: str
    reads_more: bool  # its assembly code does, so the digest is not enough


def _stamp(path: str) -> list[int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_ctime_ns, status.st_size, status.st_ino]


class Preprocessor:
    """For one build, during which it looks at each file once."""

    def __init__(self, compiler: Compiler, folder: Path) -> None:
        self._compiler = compiler
        self._folder = folder
        self._stamp = functools.cache(_stamp)
        self._searched = functools.cache(self._ask_for_searched)
        self._began_ns = time.time_ns()
        variables = sorted(item for item in os.environ.items() if _VARIABLES.fullmatch(item[0]))
        programs = [_stamp(path) for path in map(shutil.which, compiler.command) if path]
        self._setting = [compiler, folder, variables, programs]

    def run(self, flags: list[str], source: Path) -> Preprocessed:
        key = hashlib.sha256(ascii([self._setting, flags, source]).encode()).hexdigest()
        record = cache_directory("sources") / key[:24]
        with contextlib.suppress(OSError, ValueError, TypeError):
            digest, reads_more, stamps = json.loads(record.read_bytes())
            if all(self._stamp(path) == stamp for path, stamp in stamps):
                return Preprocessed(digest, reads_more)
        text = run_tool([*self._compiler.command, *flags, "-E", source], self._folder)
        result = Preprocessed(hashlib.sha256(text).hexdigest(), bool(_READS_FILE.search(text)))
        with contextlib.suppress(OSError):  # a record that is cut short is no JSON
            if stamps := self._stamps_behind(text, flags, source):
                record.write_text(json.dumps([*result, stamps]))
        return result

    def _ask_for_searched(self, flags: tuple[str, ...], suffix: str) -> list[str]:
        """The folders in which headers are sought, also those that do not exist."""
        language = {".c": "c", ".s": "c", ".S": "c"}.get(suffix, "c++")
        command = [*self._compiler.command, *flags, "-E", "-v", "-x", language, os.devnull]
        variables = {**os.environ, "LANGUAGE": "C"}
        done = subprocess.run(command, cwd=self._folder, env=variables, capture_output=True)
        found = _SEARCHED.findall("" if done.returncode else os.fsdecode(done.stderr))
        return [str(self._folder / (listed or ignored)) for listed, ignored in found]

    def _are_settled(self, paths: set[str]) -> bool:
        stamps = filter(None, map(self._stamp, paths))
        return all(changed_ns < self._began_ns - _SETTLED_NS for changed_ns, *_ in stamps)

    def _stamps_behind(self, text: bytes, flags: list[str], source: Path) -> list[object]:
        """None are given where they might miss a change."""
        files = {str(self._folder / os.fsdecode(name)) for name in _ENTERED.findall(text)}
        files.add(str(self._folder / source))
        has_more_flags = any(flag.startswith(("@", "-specs", "--config")) for flag in flags)
        if has_more_flags or not text.startswith(b"# ") or not self._are_settled(files):
            return []
        searched = self._searched(tuple(flags), source.suffix)
        asked = (name for file in files for name in _ASKED_FOR.findall(Path(file).read_bytes()))
        names = {os.fsdecode(name) for name in asked}
        names |= {f[len(top) + 1 :] for f in files for top in searched if f.startswith(f"{top}/")}
        tops = {str(self._folder), *searched, *map(os.path.dirname, files)}
        below = {"", *map(os.path.dirname, names)}
        paths = files | {os.path.join(top, part) for top in tops for part in below}
        if not searched or not self._are_settled(paths):
            return []
        return [(path, self._stamp(path)) for path in paths]
