"""The errors that users see, and a way to make untrusted text safe to print."""

import difflib
from collections.abc import Iterable


class CannotTestError(Exception):
    """Testing was not possible. The message names the cause, and the command exits with 2."""


class UnavailableError(CannotTestError):
    """The target needs something that this machine lacks."""


class LimitError(CannotTestError):
    """A workload passed one of the engine's limits."""


def printable(text: str) -> str:
    """Spell out control characters, except line breaks and tabs, so that a terminal obeys none."""
    return "".join(
        character if character.isprintable() or character in "\n\t" else ascii(character)[1:-1]
        for character in text
    )


def unknown(kind: str, name: str, choices: Iterable[str]) -> CannotTestError:
    """The error for a name that is not among the choices. It suggests the closest one."""
    known = list(choices)
    close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    hint = f' Did you mean "{close[0]}"?' if close else ""
    return CannotTestError(f'unknown {kind} "{name}".{hint} Choose from: {", ".join(known)}.')
