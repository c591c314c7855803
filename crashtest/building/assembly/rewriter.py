"""Rewriting a compiler's assembly, to give hooks to the instructions that get none.

Flushes and fences are replaced by calls to native/arch.S. Non-temporal stores, inline assembly that
touches memory, and the loads and stores that the compiler left without a hook get such a call in
front. This package and arch.S are all that depends on the processor.
"""

import itertools
import platform
import re

from crashtest.building.assembly import aarch64
from crashtest.building.assembly.x86 import X86Rewriter

_X86 = platform.machine() == "x86_64"

HOOKS_EVERY_ACCESS = _X86  # elsewhere, those that the compiler leaves without a hook get none
COMPILER_FLAGS = ["-mno-red-zone", "-mno-omit-leaf-frame-pointer"] if _X86 else []
WORKER_FLAGS = ["-mcx16"] if _X86 else []
FLUSH_MNEMONICS = re.compile(r"\b(clwb|clflushopt|clflush|dc\s+(?:cvac|cvap|cvadp|civac))\b")

# Texts that the rewriter leaves in each object, and that survive linking and stripping.
HOOKED_NAMES = "crashtest hooked:"
UNFOLLOWED_CODE = "crashtest could not follow some code"

_BIT_FIELDS = re.compile(r"DW_AT_(data_)?bit_(size|offset)")
_LOAD_HOOK = re.compile(r"^\tcallq?\t\*__tsan_read\d+@GOTPCREL\(%rip\)$", re.MULTILINE)
_WIDE_REGISTER = re.compile(r"[yz]mm\d|xmm(1[6-9]|[23]\d)|%k[0-7]")
_DEFINED_NAME = re.compile(r"(?:^|;)[ \t]*(?:\.set\s+)?([A-Za-z_][\w.$]*)\s*[:,=]", re.MULTILINE)


def _gather_counters(text: str) -> str:
    """Put gcov's counters where native/coverage.c finds them."""
    text = re.sub(r"\t\.local\t__gcov0\.\S+\n", "", text)
    section = '\t.pushsection crashtest_counters_section,"aw"\n\t.balign 32\n'
    return re.sub(
        r"\t\.comm\t(__gcov0\.[^,]+),(\d+),\d+", section + r"\1:\t.zero \2\n\t.popsection", text
    )


def _inline_load_filter(text: str) -> str:
    """Make the first test of a load's hook in place: it is the commonest call by far, and nearly
    always has nothing to do. It may use any register that the call could."""
    numbers = itertools.count()

    def guarded(call: re.Match[str]) -> str:
        label = f".Lcrashtest_unwatched{next(numbers)}"
        test = [
            "mov __crashtest_filter@GOTPCREL(%rip), %rax",
            "mov (%rax), %rax",
            "mov %edi, %edx",
            "shr $6, %edx",
            "movzwl %dx, %edx",
            "cmpb $0, (%rax,%rdx)",
            f"je {label}",
        ]
        return "\t" + "\n\t".join(test) + f"\n{call[0]}\n{label}:"

    return _LOAD_HOOK.sub(guarded, text)


def _receipt(text: str, followed: bool) -> str:
    notes = [" ".join([HOOKED_NAMES, *_DEFINED_NAME.findall(text)])]
    notes += [] if followed else [UNFOLLOWED_CODE]
    strings = "".join(f'\t.asciz "{note}"\n' for note in notes)
    return f'\t.pushsection .crashtest,""\n{strings}\t.popsection\n'


def rewrite(text: str, *, by_hand: bool = False, clang: bool = False, x86: bool = _X86) -> str:
    """`by_hand` says that no compiler gave this file any hooks."""
    if not clang and _BIT_FIELDS.search(text):
        text = re.sub(r"\b__tsan_(unaligned_)?write(\d+|_range)\b", r"__tsan_\1update\2", text)
    wide = bool(_WIDE_REGISTER.search(text))
    rewriter = X86Rewriter(by_hand, wide) if x86 else aarch64.Aarch64Rewriter(by_hand)
    lines = [rewriter.line(line) for line in _gather_counters(text).split("\n")]
    code = _inline_load_filter("\n".join(lines))
    return "\n".join([code, rewriter.finish(), _receipt(text, rewriter.followed)])
