"""Reads the text of a source line, by which an id knows that line wherever it stands."""

import functools
import os
import re
from dataclasses import dataclass
from pathlib import Path

from crashtest.explaining.source_lines import Line

_NOT_CODE = re.compile(r"/\*.*?(\*/|$)|//.*|\s+")
_STRUCTURE = re.compile(
    r"""/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'"""
    r"|^[ \t]*\#(?:\\\n|[^\n])*|\balignas\s*\([^)]*\)|\bnamespace\b|[{};)]",
    re.DOTALL | re.MULTILINE,
)


@dataclass(frozen=True)
class Text:
    """A line's code, and the lines that have the same. Each of those is given by its number."""

    code: str
    in_file: tuple[int, ...]
    in_function: tuple[int, ...]


@dataclass(frozen=True)
class _Source:
    code: list[str]  # of each line, without comments and spaces
    functions: list[range]  # the line numbers of each body


def _functions_in(text: str) -> list[range]:
    """A body is an outermost block that follows a parenthesis. Namespaces and classes do not."""
    bodies = []
    depth, start, number, position = 0, 0, 1, 0
    follows_parameters = False
    for match in _STRUCTURE.finditer(text):
        number += text.count("\n", position, match.start())
        position, token = match.start(), match[0]
        if token == "{" and (depth or follows_parameters):
            start = start if depth else number
            depth += 1
        elif token == "}" and depth:
            depth -= 1
            if not depth:
                bodies.append(range(start, number + 1))
        if token in (")", "{", "}", ";", "namespace"):
            follows_parameters = token == ")"
    return bodies


@functools.lru_cache(maxsize=64)
def _read(path: str, changed_at: int) -> _Source:
    text = Path(path).read_bytes().decode(errors="replace")
    return _Source([_NOT_CODE.sub("", line) for line in text.split("\n")], _functions_in(text))


def _source(path: str) -> _Source:
    try:
        return _read(path, os.stat(path).st_mtime_ns)
    except OSError:
        return _Source([], [])


def file_has(path: str, code: str) -> bool:
    return code in _source(path).code


def text_at(line: Line) -> Text:
    """Without its source, a line's code is its file's name and its number."""
    source = _source(line.path) if line.number else _Source([], [])
    if not 0 < line.number <= len(source.code):
        return Text(line.in_ids, (line.number,), (line.number,))
    code = source.code[line.number - 1]
    same = tuple(number for number, other in enumerate(source.code, 1) if other == code)
    body = next((body for body in source.functions if line.number in body), (line.number,))
    return Text(code, same, tuple(number for number in same if number in body))
