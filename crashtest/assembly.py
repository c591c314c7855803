"""Rewriting a compiler's assembly, to give hooks to the instructions that get none.

Flushes and fences are replaced by calls to native/arch.S. Non-temporal stores, and inline assembly
that touches memory, get such a call in front. This and arch.S are all that depends on the
processor.
"""

import platform
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

from crashtest.errors import CannotTestError


class Instruction(IntEnum):
    """As in native/arch.h."""

    CLWB = 0
    CLFLUSH = 1
    FENCE = 2
    STREAM = 3
    LOCKED = 4
    READ = 5
    UPDATE = 6
    PAUSE = 7
    UNKNOWN = 8


_SIZE_UNIT = 256
_PERSISTING = (Instruction.CLWB, Instruction.CLFLUSH, Instruction.FENCE)
_X86 = platform.machine() == "x86_64"

COMPILER_FLAGS = ["-mno-red-zone", "-mno-omit-leaf-frame-pointer"] if _X86 else []
WORKER_FLAGS = ["-mcx16"] if _X86 else []
FLUSH_MNEMONICS = re.compile(r"\b(clwb|clflushopt|clflush|dc\s+(?:cvac|cvap|cvadp|civac))\b")

_STATEMENT = re.compile(r"\s*((?:[\w.$]+:\s*)*)([\w.]*)\s*(.*?)\s*$", re.DOTALL)
_DATA = re.compile(r"\s*\.(string|ascii|asciz|file|loc|ident|section|cfi_)")
_WORTH_PARSING = re.compile(r"clwb|clflush|fence|movnt|movdir|maskmov|lock|xchg|pause|rep|[yz]mm")
_BIT_FIELDS = re.compile(r"DW_AT_(data_)?bit_(size|offset)")
_X86_REGISTERS = ("rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi")
_NO_ACCESS = re.compile(r"lea|nop|prefetch|j|call|loop|cldemote|xbegin")
_ONLY_READS = re.compile(r"(cmp[bwlq]?|test[bwlq]?|bt[wlq]?|push[wq]?|i?mul[bwlq]?|i?div[bwlq]?)$")
_STRING = re.compile(r"(movs|stos|lods|cmps|scas)[bwlq]?$")
_SUFFIX_BYTES = {"b": 1, "w": 2, "l": 4, "q": 8}
_REGISTER_BYTES = (
    (re.compile(r"zmm\d+"), 64),
    (re.compile(r"ymm\d+"), 32),
    (re.compile(r"xmm\d+"), 16),
    (re.compile(r"r\d+b|[a-d][lh]|[sd]il"), 1),
    (re.compile(r"r\d+w|[a-d]x|[sd]i"), 2),
    (re.compile(r"r\d+d|e\w\w"), 4),
    (re.compile(r"r\w+|mm\d"), 8),
)


@dataclass(frozen=True)
class _Hook:
    instruction: Instruction
    operand: str = ""
    size: int = 0

    @property
    def code(self) -> int:
        return self.instruction + self.size * _SIZE_UNIT

    @property
    def replaces(self) -> bool:
        return self.instruction in _PERSISTING

    @property
    def entry(self) -> str:
        return "__crashtest_persist" if self.replaces else "__crashtest_access"


def _bytes_of(operands: str) -> list[int]:
    try:
        return [int(number, 0) for number in operands.split(",")]
    except ValueError:
        return []


class _X86Rewriter:
    def __init__(self, by_hand: bool, wide_hooks: bool) -> None:
        self.inline = self.by_hand = by_hand
        self.wide_hooks = wide_hooks
        self.intel = False
        self.prefixes: list[str] = []
        self.frameless_offset: int | None = None  # of the return address, with no frame pointer

    def _follow_directive(self, text: str) -> None:
        if text.startswith(".cfi_startproc"):
            self.frameless_offset = 0
        elif text.startswith((".cfi_def_cfa_register", ".cfi_endproc")):
            self.frameless_offset = None
        elif text.startswith(".cfi_def_cfa_offset") and self.frameless_offset is not None:
            self.frameless_offset = int(text.split()[1], 0) - 8

    def _call(self, hook: _Hook) -> str:
        """Skip the red zone, and give a function that has no frame one, so its caller shows."""
        below = 128 + 16
        lines = ["lea -128(%rsp), %rsp", "push %rdi", "push %rsi"]
        if hook.operand and self.intel:
            operand = hook.operand[hook.operand.index("[") :]
            lines += [".intel_syntax noprefix", f"lea rdi, {operand}", ".att_syntax"]
        elif hook.operand:
            lines.append(f"lea {re.sub(r'%[c-gs]s:|{.*?}', '', hook.operand)}, %rdi")
        if re.search(r"[(\[]\s*%?rsp", hook.operand):
            lines.append(f"lea {below}(%rdi), %rdi")
        call = [f"mov ${hook.code}, %esi", f"call *{hook.entry}@GOTPCREL(%rip)"]
        if self.frameless_offset is not None:
            frame = [f"pushq {below + self.frameless_offset}(%rsp)", "push %rbp", "mov %rsp, %rbp"]
            call = [*frame, *call, "pop %rbp", "pop %rsi"]
        lines += [*call, "pop %rsi", "pop %rdi", "lea 128(%rsp), %rsp"]
        if self.intel:
            lines = [".att_syntax", *lines, ".intel_syntax noprefix"]
        return "\t" + "\n\t".join(lines)

    def _is_memory(self, operand: str) -> bool:
        if self.intel:
            return "[" in operand
        return "(" in operand and not operand.startswith(("$", "%st"))

    def _size(self, mnemonic: str, others: list[str]) -> int:
        if special := re.match(r"cmpxchg(8|16)b|movdir(64)b", mnemonic):
            return int(special[1] or special[2])
        if re.match(r"v?mov(q|sd|[lh]p[sd]|ntq|ntsd)$", mnemonic):
            return 8
        for register in (other.lstrip("%") for other in others):
            for pattern, size in _REGISTER_BYTES:
                if pattern.fullmatch(register):
                    return size
        return _SUFFIX_BYTES.get(mnemonic[-1], 8)

    def _encoded(self, code: list[int]) -> _Hook | None:
        """A flush or fence spelt wholly as bytes."""
        prefixed = code[:1] == [0x66] or ".byte 0x66" in self.prefixes
        code = code[code[:1] == [0x66] :]
        if code[:2] != [0x0F, 0xAE] or len(code) < 3:
            return None
        if code[2:] in ([0xF8], [0xF0]):
            return _Hook(Instruction.FENCE)
        operation, register = code[2] >> 3, code[2] & 7
        if operation in (6, 7) and len(code) == 3 and (prefixed or operation == 7):
            kind = Instruction.CLWB if prefixed else Instruction.CLFLUSH
            name = _X86_REGISTERS[register]
            return _Hook(kind, f"[{name}]" if self.intel else f"(%{name})")
        raise CannotTestError(f"cannot follow the instruction spelt {bytes(code).hex(' ')}")

    def _persisting(self, mnemonic: str, operands: str) -> _Hook | None:
        prefixed = ".byte 0x66" in self.prefixes
        if mnemonic in ("clwb", "clflushopt") or (prefixed and mnemonic in ("clflush", "xsaveopt")):
            return _Hook(Instruction.CLWB, operands)
        if mnemonic == "clflush":
            return _Hook(Instruction.CLFLUSH, operands)
        if mnemonic in ("sfence", "mfence"):
            return _Hook(Instruction.FENCE)
        return self._encoded(_bytes_of(operands)) if mnemonic == ".byte" else None

    def _accessing(self, mnemonic: str, operands: str) -> list[_Hook]:
        destination, source = ("[rdi]", "[rsi]") if self.intel else ("(%rdi)", "(%rsi)")
        if mnemonic == "pause" or (mnemonic == "nop" and "rep" in self.prefixes):
            return [_Hook(Instruction.PAUSE)]
        if _STRING.match(mnemonic) and self.inline:
            return [_Hook(Instruction.UNKNOWN, destination), _Hook(Instruction.UNKNOWN, source)]
        if re.match(r"v?maskmovdqu", mnemonic):
            return [_Hook(Instruction.STREAM, destination, 16)]
        parts = [part.strip() for part in re.split(r",(?![^(]*\))", operands)]
        parts = parts[::-1] if self.intel else parts
        memory = next((part for part in parts if self._is_memory(part)), None)
        if not memory or mnemonic.startswith(".") or _NO_ACCESS.match(mnemonic):
            return []
        if mnemonic == "movdir64b":
            return [
                _Hook(Instruction.READ, memory, 64),
                _Hook(Instruction.STREAM, f"({parts[-1]})", 64),
            ]
        if re.search(r"[xyz]mm", memory):  # a gather or scatter
            return [_Hook(Instruction.UNKNOWN, re.sub(r",[^)]*", "", memory))]
        size = self._size(mnemonic, [part for part in parts if part is not memory])
        writes = memory is parts[-1] and not _ONLY_READS.match(mnemonic)
        if "lock" in self.prefixes or mnemonic.startswith("xchg"):
            return [_Hook(Instruction.LOCKED, memory, size)]
        if writes and re.match(r"v?movnt|movdiri", mnemonic):
            return [_Hook(Instruction.STREAM, memory, size)]
        unhooked = self.inline or "movnt" in mnemonic or "maskmov" in mnemonic
        if (unhooked or (size > 16 and not self.wide_hooks)) and not re.search("rsp|rip", memory):
            return [_Hook(Instruction.UPDATE if writes else Instruction.READ, memory, size)]
        return []

    def _statement(self, text: str) -> Iterator[str]:
        match = _STATEMENT.match(text)
        assert match
        labels, mnemonic, operands = match[1], match[2].lower(), match[3]
        if labels:
            yield labels
        if mnemonic in ("lock", "rep", "repe", "repz", "repne", "repnz", "xacquire", "xrelease"):
            self.prefixes.append(mnemonic)
            yield from self._statement(operands)
        elif mnemonic == "data16" or (mnemonic == ".byte" and _bytes_of(operands) == [0x66]):
            self.prefixes.append(".byte 0x66")
            yield from self._statement(operands if mnemonic == "data16" else "")
        elif mnemonic:
            hook = self._persisting(mnemonic, operands)
            yield from map(self._call, [hook] if hook else self._accessing(mnemonic, operands))
            if not hook:
                yield "\t" + "; ".join([*self.prefixes, f"{match[2]} {operands}"])
            self.prefixes = []
            if mnemonic in (".intel_syntax", ".att_syntax"):
                self.intel = mnemonic == ".intel_syntax"

    def line(self, line: str) -> Iterator[str]:
        text = line.strip()
        if text in ("#APP", "#NO_APP"):
            self.inline = self.by_hand or text == "#APP"
        parsed = self.inline or self.prefixes or _WORTH_PARSING.search(text) or "_syntax" in text
        if not parsed or text.startswith("#") or _DATA.match(text) or '"' in text:
            self._follow_directive(text)
            yield line
            return
        for statement in re.sub(r"/\*.*?\*/", "", text).split("#")[0].split(";"):
            yield from self._statement(statement)


def _aarch64_call(hook: _Hook) -> str:
    lines = ["stp x0, x1, [sp, #-48]!", "stp x16, x17, [sp, #16]", "str x30, [sp, #32]"]
    lines += [f"mov x0, {hook.operand}"] if hook.operand else []
    lines += [f"mov w1, #{hook.code}", f"bl {hook.entry}"]
    lines += ["ldr x30, [sp, #32]", "ldp x16, x17, [sp, #16]", "ldp x0, x1, [sp], #48"]
    return "\t" + "\n\t".join(lines)


def _aarch64_line(line: str) -> Iterator[str]:
    if _DATA.match(line) or not re.search(r"\b(dc|dsb|dmb|yield)\b", line):
        yield line
        return
    for statement in line.split("//")[0].split(";"):
        if flush := re.fullmatch(r"\s*dc\s+(?:cvac|cvap|cvadp|civac)\s*,\s*(\w+)\s*", statement):
            yield _aarch64_call(_Hook(Instruction.CLWB, flush[1]))
        elif re.fullmatch(r"\s*(dsb|dmb)\s+(sy|st|[ion]sh|[ion]shst)\s*", statement):
            yield _aarch64_call(_Hook(Instruction.FENCE))
        elif statement.strip() == "yield":
            yield _aarch64_call(_Hook(Instruction.PAUSE))
        else:
            yield statement


def _gather_counters(text: str) -> str:
    """Put gcov's counters where native/coverage.c finds them."""
    text = re.sub(r"\t\.local\t__gcov0\.\S+\n", "", text)
    section = '\t.pushsection crashtest_counters_section,"aw"\n\t.balign 32\n'
    return re.sub(
        r"\t\.comm\t(__gcov0\.[^,]+),(\d+),\d+", section + r"\1:\t.zero \2\n\t.popsection", text
    )


def rewrite(text: str, *, by_hand: bool = False, clang: bool = False, x86: bool = _X86) -> str:
    """`by_hand` says that no compiler gave this file any hooks."""
    if not clang and _BIT_FIELDS.search(text):
        text = re.sub(r"\b__tsan_(unaligned_)?write(\d+|_range)\b", r"__tsan_\1update\2", text)
    line_rewriter = _X86Rewriter(by_hand, wide_hooks=not clang).line if x86 else _aarch64_line
    lines = _gather_counters(text).split("\n")
    return "\n".join(new for line in lines for new in line_rewriter(line))
