"""Puts the first test of a load's hook inline, so that most loads skip the call.

That call is by far the commonest, and nearly always has nothing to do. The test is the one in the
engine's hook_filter.h. It changes the flags, %r10 and %r11, so it goes only where the compiler
expects a call to have changed them.
"""

import itertools
import re

from crashtest.building.assembly.x86_accesses import Statement

_ACCESS_HOOK = re.compile(r"\*?__tsan_(unaligned_)?(read|write|update)\d+@GOTPCREL\(%rip\)")
_KEEPS_FLAGS = re.compile(r"v?mov|lea")
_SCRATCH = re.compile(r"%r1[01]")


class LoadFilter:
    """Follows compiled code in AT&T syntax."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self.has_room = False  # the flags and the two registers hold nothing

    def forget(self) -> None:
        self.has_room = False

    def guarded(self, address: str, call: str) -> str:
        label = f".Lcrashtest_unwatched{next(self._numbers)}"
        lines = [
            f"lea {address}, %r10",
            "mov __crashtest_filter@GOTPCREL(%rip), %r11",
            "mov (%r11), %r11",
            "shr $6, %r10d",
            "movzwl %r10w, %r10d",
            "cmpb $0, (%r11,%r10)",
            f"je {label}",
            call,
            f"{label}:",
        ]
        return "; ".join(lines)

    def follow(self, statement: Statement, text: str) -> str:
        """The instruction, behind the test if it calls a load's hook."""
        hook = statement.mnemonic.startswith("call") and _ACCESS_HOOK.fullmatch(
            statement.operands[0]
        )
        is_harmless = _KEEPS_FLAGS.match(statement.mnemonic) and not _SCRATCH.search(text)
        self.has_room = bool(hook or (self.has_room and is_harmless))
        return self.guarded("(%rdi)", text) if hook and hook[2] == "read" else text
