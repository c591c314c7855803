"""Adds the code by which the search learns what the target's own branches and comparisons did.

Each basic block, a run of instructions with no jump into or out of it, gets a counter of one byte.
Each comparison of whole numbers gets two words, in which it leaves what it last compared. No call
is made, and no register or flag is disturbed, so the code around them stays as it was compiled.
The engine's feedback_tables.c finds both tables through a note in the library.
"""

import re

from crashtest.base.records import C
from crashtest.building.assembly.x86_accesses import Statement
from crashtest.building.assembly.x86_gaps import JUMP_TARGET

_SETS_FLAGS = re.compile(r"(cmp|test|add|sub|and|or|xor|neg)[bwlq]|callq?|retq?")
_THREAD_LOCAL = re.compile(r"@tls(gd|ld|desc)", re.IGNORECASE)
_NUMBER = re.compile(r"\$(-?\d+)")
_LEAST_CONSTANT = 16  # the blocks around a comparison with less tell enough
_NOTE = f"""\
\t.pushsection .note.crashtest,"a",@note
\t.balign 4
\t.long 4, 16, {C.FEEDBACK_NOTE}
\t.asciz "ctf"
"""


class Feedback:
    """Follows compiled code in AT&T syntax, which has no red zone."""

    def __init__(self) -> None:
        self._counters = 0
        self._constants: list[int] = []  # for each comparison, its second operand if that is one
        self._uncounted = False  # the present block has no counter yet
        self._has_code = False
        self._in_linker_pattern = False  # a lookup of a thread-local, which the linker wants whole

    def _count(self, instruction: str) -> list[str]:
        if not self._uncounted:
            return []
        self._uncounted = False
        self._counters += 1
        return [f"{instruction} .Lcrashtest_blocks+{self._counters - 1}(%rip)"]

    def before_label(self, name: str) -> list[str]:
        if not JUMP_TARGET.fullmatch(name):
            return []
        added = self._count("movb $1,") if self._has_code else []
        self._uncounted, self._has_code = True, False
        return added

    def leave_code(self) -> None:
        """What comes next may be data, or lie elsewhere."""
        self._has_code = False

    def _keep(self, operand: str, suffix: str, offset: int) -> list[str]:
        word = f".Lcrashtest_comparisons+{16 * len(self._constants) + offset}(%rip)"
        if operand.startswith("%"):
            return [f"mov{suffix} {operand}, {word}"]
        spare = "%rax" if suffix == "q" else "%eax"
        moves = [f"mov{suffix} {operand}, {spare}", f"mov{suffix} {spare}, {word}"]
        return ["pushq %rax", *moves, "popq %rax"]

    def _compare(self, statement: Statement) -> list[str]:
        second, first = statement.operands
        number = _NUMBER.fullmatch(second)
        if re.search(r"%rsp|:|@", first + second) or (
            second.startswith("$") and not (number and int(number[1]) >= _LEAST_CONSTANT)
        ):
            return []
        suffix = statement.mnemonic[-1]
        added = self._keep(first, suffix, 0) + ([] if number else self._keep(second, suffix, 8))
        self._constants.append(int(number[1]) if number else 0)
        return added

    def before(self, statement: Statement) -> list[str]:
        """What to put in front of an instruction.

        Adding to a counter changes the flags, so it waits for an instruction that sets them anyway.
        A block that has none only notes that it ran.
        """
        mnemonic = statement.mnemonic
        self._has_code = mnemonic != "ud2"
        if self._in_linker_pattern:
            self._in_linker_pattern = not mnemonic.startswith("call")
            return []
        if mnemonic == "data16" or _THREAD_LOCAL.search(" ".join(statement.operands)):
            self._in_linker_pattern = True
            return self._count("movb $1,")
        if mnemonic.startswith("j"):
            added = self._count("movb $1,")
            self._uncounted, self._has_code = not mnemonic.startswith("jmp"), False
            return added
        added = self._count("incb") if _SETS_FLAGS.fullmatch(mnemonic) else []
        return added + (self._compare(statement) if mnemonic in ("cmpq", "cmpl") else [])

    def tables(self) -> str:
        words = "".join(
            f"\t.long {C.FEEDBACK_UNSET}, {C.FEEDBACK_UNSET}\n\t.quad {constant}\n"
            for constant in self._constants
        )
        bounds = [
            f"__{end}_crashtest_{table}"
            for table in ("blocks", "comparisons")
            for end in ("start", "stop")
        ]
        return (
            '\t.pushsection crashtest_blocks,"aw"\n\t.balign 8\n'
            f".Lcrashtest_blocks:\t.zero {self._counters // 8 * 8 + 8}\n\t.popsection\n"
            '\t.pushsection crashtest_comparisons,"aw"\n\t.balign 16\n'
            f".Lcrashtest_comparisons:\n{words}"
            f"\t.long {C.FEEDBACK_UNSET}, {C.FEEDBACK_UNSET}, 0, 0\n\t.popsection\n{_NOTE}"
            + "".join(f"\t.hidden {name}\n\t.long {name} - .\n" for name in bounds)
            + "\t.popsection\n"
        )
