"""Rewrites aarch64 assembly, to replace flushes, barriers and yields with calls into the engine.

It adds no call for a load or a store. If hand-written assembly has one, the file is marked as not
followed, which means that the engine cannot see all that it does.
"""

import re

from crashtest.building.assembly.hook import Hook, Instruction

_WORTH_PARSING = re.compile(r"\b(dc|dsb|dmb|yield|sys)\b", re.IGNORECASE)
_DATA = re.compile(r"\s*(\.(string|ascii|asciz|file|loc|ident|section|cfi_)|#)")
_STATEMENT = re.compile(r"\s*((?:[\w.$]+:\s*)*)(.*?)\s*$")
_FLUSH = re.compile(
    r"(?:dc\s+(?:cvac|cvap|cvadp|civac)|sys\s+#?3,\s*c7,\s*c1[0234],\s*#?1)\s*,(.+)"
)
_BARRIER = re.compile(r"(dsb|dmb)\s+(sy|st|[ion]sh|[ion]shst)")
_UNFOLLOWED = re.compile(r"\[\s*(?!sp\b)[x\\]|\.inst\b|\.include\b|\bdc\s+zva", re.IGNORECASE)


def _call(hook: Hook) -> str:
    lines = ["stp x0, x1, [sp, #-48]!", "stp x16, x17, [sp, #16]", "str x30, [sp, #32]"]
    lines += [f"mov x0, {hook.operand}"] if hook.operand else []
    lines += [f"mov w1, #{hook.code}", f"bl {hook.entry}"]
    lines += ["ldr x30, [sp, #32]", "ldp x16, x17, [sp, #16]", "ldp x0, x1, [sp], #48"]
    return "; ".join(lines)


def _statement(text: str) -> str:
    match = _STATEMENT.match(text)
    assert match
    labels, instruction = match[1], match[2].lower()
    if flush := _FLUSH.fullmatch(instruction):
        return labels + _call(Hook(Instruction.CLWB, flush[1].strip()))
    if _BARRIER.fullmatch(instruction):
        return labels + _call(Hook(Instruction.FENCE))
    return labels + (_call(Hook(Instruction.PAUSE)) if instruction == "yield" else match[2])


class Aarch64Rewriter:
    def __init__(self, by_hand: bool) -> None:
        self.followed = True
        self._inline = self._by_hand = by_hand

    def line(self, line: str) -> str:
        if marker := re.fullmatch(r"\s*(?:#|//)\s*(NO_)?APP", line):
            self._inline = self._by_hand or not marker[1]
        code = "" if _DATA.match(line) else line.split("//")[0]
        if self._inline and _UNFOLLOWED.search(code):
            self.followed = False
        if not _WORTH_PARSING.search(code):
            return line
        return "\t" + "; ".join(map(_statement, code.split(";")))

    def finish(self) -> str:
        return ""
