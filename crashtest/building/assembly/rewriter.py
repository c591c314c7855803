"""Rewrites one file of assembly, so that the engine sees what the compiler gave no hook.

A hook is a call into the engine. Flushes and fences are replaced by calls to the engine's arch.S. A
call is also put in front of each non-temporal store, each piece of inline assembly that touches
memory, and each load or store that the compiler left without a hook.
"""

import platform
import re

from crashtest.building.assembly import aarch64
from crashtest.building.assembly.x86 import X86Rewriter

_X86 = platform.machine() == "x86_64"

HOOKS_EVERY_ACCESS = _X86  # only the x86 rewriter hooks the accesses that the compiler missed
COMPILER_FLAGS = ["-mno-red-zone", "-mno-omit-leaf-frame-pointer"] if _X86 else []
WORKER_FLAGS = ["-mcx16"] if _X86 else []
FLUSH_MNEMONICS = re.compile(r"\b(clwb|clflushopt|clflush|dc\s+(?:cvac|cvap|cvadp|civac))\b")

# Texts that the rewriter leaves in each object, and that survive linking and stripping.
HOOKED_NAMES = "crashtest hooked:"
UNFOLLOWED_CODE = "crashtest could not follow some code"

_BIT_FIELDS = re.compile(r"DW_AT_(data_)?bit_(size|offset)")
_WIDE_REGISTER = re.compile(r"[yz]mm\d|xmm(1[6-9]|[23]\d)|%k[0-7]")
_DEFINED_NAME = re.compile(r"(?:^|;)[ \t]*(?:\.set\s+)?([A-Za-z_][\w.$]*)\s*[:,=]", re.MULTILINE)


def _gather_counters(text: str) -> str:
    """Move gcov's counters into one section, where the engine's coverage.c finds them."""
    text = re.sub(r"\t\.local\t__gcov0\.\S+\n", "", text)
    section = '\t.pushsection crashtest_counters_section,"aw"\n\t.balign 32\n'
    return re.sub(
        r"\t\.comm\t(__gcov0\.[^,]+),(\d+),\d+", section + r"\1:\t.zero \2\n\t.popsection", text
    )


def _receipt(text: str, followed: bool) -> str:
    """A section that names the symbols which were rewritten. unhooked_code.py reads it."""
    notes = [" ".join([HOOKED_NAMES, *_DEFINED_NAME.findall(text)])]
    notes += [] if followed else [UNFOLLOWED_CODE]
    strings = "".join(f'\t.asciz "{note}"\n' for note in notes)
    return f'\t.pushsection .crashtest,""\n{strings}\t.popsection\n'


def rewrite(
    text: str,
    *,
    by_hand: bool = False,
    clang: bool = False,
    x86: bool = _X86,
    feedback: bool = False,
) -> str:
    """Return the assembly with hooks added. `by_hand` means that no compiler has given it any.

    With `feedback`, its branches and comparisons leave traces for the search, too.
    """
    if not clang and _BIT_FIELDS.search(text):
        text = re.sub(r"\b__tsan_(unaligned_)?write(\d+|_range)\b", r"__tsan_\1update\2", text)
    wide = bool(_WIDE_REGISTER.search(text))
    rewriter = X86Rewriter(by_hand, wide, feedback) if x86 else aarch64.Aarch64Rewriter(by_hand)
    lines = [rewriter.line(line) for line in _gather_counters(text).split("\n")]
    return "\n".join([*lines, rewriter.finish(), _receipt(text, rewriter.followed)])
