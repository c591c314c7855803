"""Shortens a function's name, as addr2line gives it, to what a reader would look for in the source.

That is its scopes and its own name. The return type, the parameters, long template arguments and
whatever the compiler added to tell its copies apart are left out.
"""

import functools
import re
from collections.abc import Iterator

_LONGEST_ARGUMENTS = 24
_LONGEST_NAME = 60
_CLOSERS = {"(": ")", "<": ">", "{": "}", "[": "]"}
_NOISE = re.compile(r" ?\[clone [^\]]*\]|\[abi:[^\]]*\]|\(anonymous namespace\)::|\.[a-z_][\w.]*$")
_QUALIFIERS = re.compile(r"(?<=\))( (const|volatile|restrict|&&?))+(?=::|$)")
# An operator's name may have brackets that close nothing, and a conversion's may have spaces.
_OPERATOR = re.compile(
    r"\boperator(?:\(\)|\[\]|\"\" ?\w+|(?:<=>|<<?=?|>>?=?|->\*?|[-+*/%^&|~!=,]+)(?: (?=<))?"
    r"| (?:new|delete)\b(?:\[\])?| [\w:*& ]+)"
)
_WORD = re.compile(r"\w+|::|.", re.DOTALL)
_GCC_LAMBDA = re.compile(r"\{lambda.*?(#\d+)?\}$")
_CLANG_LAMBDA = re.compile(r"\$_\d+")
_LAMBDA_CALL = re.compile(r"(\{lambda(?:#\d+)?\})::operator\(\)(?:<.*>)?$")


def _end_of_piece(name: str, start: int) -> int:
    """Where the operator's name, the bracketed group or the word at `start` ends."""
    if name[start] not in _CLOSERS:
        match = _OPERATOR.match(name, start) or _WORD.match(name, start)
        return match.end() if match else start + 1
    closer, end = _CLOSERS[name[start]], start + 1
    while end < len(name) and name[end] != closer:
        may_compare = name[end] == "<" and closer != ">"
        end = end + 1 if may_compare else _end_of_piece(name, end)
    return end + 1


def _pieces(name: str) -> Iterator[str]:
    start = 0
    while start < len(name):
        end = _end_of_piece(name, start)
        yield name[start:end]
        start = end


def _names_in_mangled(symbol: str) -> str:
    """For a symbol that is too new for addr2line: the names that it starts with.

    Each has its length in front. Template arguments are between I and E, and ABI tags follow B.
    """
    names: list[str] = []
    depth = 0
    rest = re.sub(r"^_ZZ?(N[rVKRO]*)?L?", "", symbol)
    while match := re.match(r"(B?)(\d+)|L\w+?\d+E|[ST][0-9A-Z]*_|S[a-z]|.", rest):
        length = int(match[2] or 0)
        word, rest = rest[match.end() :][:length], rest[match.end() + length :]
        if word and not depth and not match[1] and not word.startswith("_GLOBAL__N"):
            names.append(word)
        elif match[0] == "I" or (depth and match[0] in "NLXJF"):
            depth += 1
        elif match[0] == "E" and depth:
            depth -= 1
        elif not word and not depth and names:
            break
    return "::".join(names)


def _shortened(name: str, longest_arguments: int) -> str:
    kept: list[str] = []
    for piece in _pieces(name):
        if piece.startswith(("(*", "(&")) and kept[-1:] in ([" "], ["*"]) and "(" in piece[1:]:
            return _shortened(piece[2:-1], longest_arguments)  # it returns a function's address
        if piece == " ":
            kept = [piece]  # what came before was the return type
        elif piece.startswith("<"):
            kept.append(piece if len(piece) <= longest_arguments else "<...>")
        elif lambda_name := _GCC_LAMBDA.match(piece):
            kept.append(f"{{lambda{lambda_name[1] or ''}}}")
        elif not piece.startswith("("):
            kept.append(piece)
    return _LAMBDA_CALL.sub(r"\1", _CLANG_LAMBDA.sub("{lambda}", "".join(kept).strip()))


def _without_trait(name: str) -> str:
    """Rust calls a method `<Type as Trait>::method`."""
    if not name.startswith("<"):
        return name
    end = _end_of_piece(name, 0)
    return name[1 : end - 1].partition(" as ")[0] + name[end:]


@functools.cache
def readable_name(name: str) -> str:
    name = _without_trait(_QUALIFIERS.sub("", _NOISE.sub("", name)))
    if name.startswith("_Z"):
        return _names_in_mangled(name)
    try:
        short = _shortened(name, _LONGEST_ARGUMENTS)
        return short if len(short) <= _LONGEST_NAME else _shortened(name, len("<...>"))
    except RecursionError:  # templates that are nested by the hundred
        return name.partition("<")[0] + "<...>"
