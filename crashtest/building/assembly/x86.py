"""Rewrites x86-64 assembly, to add hooks: calls that report instructions to the engine.

Each line of input stays one line, so the line numbers in the assembler's messages stay true.
"""

import re

from crashtest.building.assembly import x86_bytes
from crashtest.building.assembly.hook import Hook, Instruction
from crashtest.building.assembly.x86_accesses import Access, Statement, address_in, is_absolute
from crashtest.building.assembly.x86_feedback import Feedback
from crashtest.building.assembly.x86_gaps import JUMP_TARGET, GapFinder
from crashtest.building.assembly.x86_load_filter import LoadFilter

_WIDE_VECTORS = 0x1000000  # as in the engine's arch.h
_RED_ZONE_BYTES = 128
_PUSHED_BYTES = _RED_ZONE_BYTES + 16
_BEFORE_SYSTEM_CALL = [
    f"lea -{_RED_ZONE_BYTES}(%rsp), %rsp",
    "call *__crashtest_syscall@GOTPCREL(%rip)",
    f"lea {_RED_ZONE_BYTES}(%rsp), %rsp",
    ".byte 0xe3, 2",  # jrcxz over the instruction, if the engine has made the call
]
_STATEMENT = re.compile(r"\s*((?:[\w.$\\@]+\s*:\s*)*)([\w.]*)\s*(.*?)\s*$", re.DOTALL)
_PIECE = re.compile(r'"(?:\\.|[^"\\])*"|/\*.*?(?:\*/|$)|#.*|//.*|.')
_PREFIX = re.compile(r"lock|rep(n?[ez])?|xacquire|xrelease|notrack")
_SECTION = re.compile(r"\.(text|data|bss|(push|pop)?section|previous)")
_RAW_CODE = re.compile(r"\.(byte|short|word|long|int|quad|[248]byte|insn|incbin)")
_COMPILED_DATA = (
    *(f"\t.{name}" for name in ("long", "byte", "uleb128", "sleb128", "value", "quad", "ascii")),
    *("\t\t\t# ", ".LASF", ".LLST", ".LVUS"),
)
_NOT_HEAP = re.compile(r"[(\[]\s*%?r[si]p\b|\b[fg]s:")


def _lea(address: str, syntax: str) -> list[str]:
    """Put an address in %rdi, after the pushes."""
    if is_absolute(address):
        return [f"movabs ${address}, %rdi"]
    if syntax:
        target = "rdi" if "noprefix" in syntax else "%rdi"
        lines = [syntax, f"lea {target}, {address}", ".att_syntax"]
    else:
        lines = [f"lea {address}, %rdi"]
    return lines + [f"lea {_PUSHED_BYTES}(%rdi), %rdi"] * bool(re.search(r"\brsp\b", address))


class X86Rewriter:
    def __init__(self, by_hand: bool, wide_vectors: bool, feedback: bool) -> None:
        self._flags = _WIDE_VECTORS if wide_vectors or by_hand else 0
        self.followed = True  # whether every instruction was understood
        self._inline = self._by_hand = by_hand
        self._intel = ""  # the directive that chose Intel syntax, while it holds
        self._prefixes: list[str] = []
        self._bytes = b""  # held back until it is known what they spell
        self._in_code = [True, True]  # for each section entered, the present one last
        self._in_comment = False
        self._backwards = False
        self._frameless_offset: int | None = None  # where the return address is, if no frame
        self._gaps = GapFinder()
        self._filter = LoadFilter()
        self._feedback = Feedback() if feedback else None

    def _forget(self) -> None:
        """Nothing is known of the registers from here on."""
        self._gaps.forget()
        self._filter.forget()

    def _active_feedback(self) -> Feedback | None:
        is_compiled = not self._inline and not self._intel and self._in_code[-1]
        return self._feedback if is_compiled else None

    def _call(self, hook: Hook) -> str:
        """The assembly that calls a hook.

        It steps over the red zone, where the function may keep data. If the function has no stack
        frame it makes one, so that the engine can find the function's caller.
        """
        lines = [f"lea -{_RED_ZONE_BYTES}(%rsp), %rsp", "push %rdi", "push %rsi"]
        lines += _lea(hook.operand, self._intel) if hook.operand else []
        call = [f"mov ${hook.code | self._flags}, %esi", f"call *{hook.entry}@GOTPCREL(%rip)"]
        if self._frameless_offset is not None:
            caller = f"pushq {_PUSHED_BYTES + self._frameless_offset}(%rsp)"
            call = [caller, "push %rbp", "mov %rsp, %rbp", *call, "pop %rbp", "pop %rsi"]
        lines += [*call, "pop %rsi", "pop %rdi", f"lea {_RED_ZONE_BYTES}(%rsp), %rsp"]
        return self._in_our_syntax(lines)

    def _filtered_call(self, hook: Hook) -> str:
        is_plain_load = hook.instruction == Instruction.GAP_READ and "(" in hook.operand
        if is_plain_load and self._filter.has_room:
            return self._filter.guarded(hook.operand, self._call(hook))
        return self._call(hook)

    def _in_our_syntax(self, lines: list[str]) -> str:
        return "; ".join([".att_syntax", *lines, self._intel] if self._intel else lines)

    def _through(self, register: str) -> str:
        if not self._intel:
            return f"(%{register})"
        return f"[{register}]" if "noprefix" in self._intel else f"[%{register}]"

    def _directive(self, name: str, operands: str) -> None:
        if self._feedback and (_SECTION.fullmatch(name) or name in (".cfi_endproc", ".size")):
            self._feedback.leave_code()
        if name == ".cfi_startproc":
            self._frameless_offset = 0
        elif name == ".cfi_def_cfa_offset" and operands.isdigit():
            known = self._frameless_offset is not None
            self._frameless_offset = int(operands) - 8 if known else None
        elif name.startswith((".cfi_def_cfa", ".cfi_adjust_cfa", ".cfi_endproc")):
            self._frameless_offset = None
        elif name in (".intel_syntax", ".att_syntax"):
            self._intel = f"{name} {operands}".strip() if name == ".intel_syntax" else ""
        elif name == ".popsection":
            self._in_code = self._in_code[:-1] or [True]
        elif name == ".previous":
            self._in_code.append(self._in_code[-2:][0])
        elif _SECTION.fullmatch(name):
            is_code = name == ".text" or bool(re.match(r'"?\.text|.*,\s*"\w*x', operands))
            self._in_code.append(is_code)
        elif self._inline and (name == ".include" or (self._in_code[-1] and _RAW_CODE.match(name))):
            self.followed = False

    def _persisting(self, statement: Statement, prefixed: bool) -> Hook | None:
        mnemonic = statement.mnemonic
        if mnemonic in ("sfence", "mfence"):
            return Hook(Instruction.FENCE)
        if mnemonic in ("clwb", "clflushopt") or (prefixed and mnemonic in ("clflush", "xsaveopt")):
            return Hook(Instruction.CLWB, address_in(",".join(statement.operands)))
        if mnemonic == "clflush":
            return Hook(Instruction.CLFLUSH, address_in(",".join(statement.operands)))
        return None

    def _string_hooks(self, name: str, size: int) -> list[Hook]:
        source, destination = self._through("rsi"), self._through("rdi")
        read = {"stos": [], "scas": [destination], "cmps": [source, destination]}.get(
            name, [source]
        )
        written = [destination] if name in ("movs", "stos") else []
        if not any(prefix.startswith("rep") for prefix in self._prefixes):
            kinds = (Instruction.GAP_READ, Instruction.GAP_UPDATE)
        elif written and not self._backwards:
            kinds = (Instruction.REPEATED_READ, Instruction.REPEATED_WRITE)
        else:
            kinds = (Instruction.UNKNOWN, Instruction.UNKNOWN)
        return [Hook(kinds[0], at, size) for at in read] + [
            Hook(kinds[1], at, size) for at in written
        ]

    def _operand_hooks(self, statement: Statement, access: Access) -> list[Hook]:
        mnemonic, address, size = statement.mnemonic, access.address, access.size
        if mnemonic == "movdir64b":
            destination = self._through(statement.operands[-1].lstrip("%"))
            return [Hook(Instruction.READ, address, 64), Hook(Instruction.STREAM, destination, 64)]
        if re.search(r"[xyz]mm\d", address):  # a gather or scatter
            base = re.search(r"[(\[]\s*%?(r\w+)", address)
            near = Hook(Instruction.UNKNOWN, self._through(base[1])) if base else None
            return [near or Hook(Instruction.ANYWHERE)]
        hooks = [Hook(Instruction.UNKNOWN, address)] if statement.reaches_beyond_operand() else []
        if "lock" in self._prefixes or mnemonic.startswith("xchg"):
            return [*hooks, Hook(Instruction.LOCKED, address, size)]
        if access.writes and re.match(r"v?movnt|movdiri", mnemonic):
            return [Hook(Instruction.STREAM, address, size)]
        if _NOT_HEAP.search(address):
            return []
        if self._inline:
            kind = Instruction.UPDATE if access.writes else Instruction.READ
        elif self._gaps.is_gap(access):
            kind = Instruction.GAP_UPDATE if access.writes else Instruction.GAP_READ
            kind = Instruction.GAP_WRITE if statement.stores_whole_vector() else kind
        else:
            return hooks
        return [*hooks, Hook(kind, address, size)]

    def _accessing(self, statement: Statement) -> list[Hook]:
        mnemonic = statement.mnemonic
        if mnemonic == "pause" or (mnemonic == "nop" and "rep" in self._prefixes):
            return [Hook(Instruction.PAUSE)]
        if string := statement.string_operation():
            return self._string_hooks(*string)
        if re.fullmatch(r"v?maskmov(dqu|q)", mnemonic):  # it keeps the bytes outside its mask
            kinds = (Instruction.READ, Instruction.STREAM)
            size = 8 if mnemonic == "maskmovq" else 16
            return [Hook(kind, self._through("rdi"), size) for kind in kinds]
        if access := statement.access():
            return self._operand_hooks(statement, access)
        if any("\\" in operand for operand in statement.operands):
            self.followed = False  # a macro's argument may reach the heap
        return []

    def _release_bytes(self) -> list[str]:
        code, self._bytes = self._bytes, b""
        if code == x86_bytes.LOCK_PREFIX:
            self._prefixes.append("lock")
            return []
        self.followed &= x86_bytes.touches_no_memory(code)
        return [".byte " + ", ".join(map(hex, code))] if code else []

    def _add_bytes(self, code: bytes) -> list[str]:
        calls = []
        for byte in code:
            self._bytes += bytes([byte])
            hook = x86_bytes.decode(self._bytes, bool(self._intel))
            calls += [self._call(hook)] if hook else []
            if hook or self._bytes == x86_bytes.PCOMMIT:
                self._bytes = b""
        return calls

    def _instruction(self, statement: Statement, text: str) -> list[str]:
        hook = self._persisting(statement, self._bytes == x86_bytes.OPERAND_SIZE_PREFIX)
        if hook and self._bytes == x86_bytes.OPERAND_SIZE_PREFIX:
            self._bytes = b""
        held = self._release_bytes()
        if statement.mnemonic == "syscall":
            held.append(self._in_our_syntax(_BEFORE_SYSTEM_CALL))
        hooks = [hook] if hook else self._accessing(statement)
        feedback = self._active_feedback()
        held += feedback.before(statement) if feedback else []
        calls = [self._filtered_call(each) for each in hooks]
        if self._inline or self._intel or self._prefixes:
            self._filter.forget()
        else:
            text = self._filter.follow(statement, text)
        output = [*calls, *held, *([] if hook else [*self._prefixes, text])]
        if self._inline or any(each.instruction < Instruction.GAP_READ for each in hooks):
            self._gaps.forget()
        else:
            self._gaps.follow(statement)
        if statement.mnemonic in ("std", "cld"):
            self._backwards = statement.mnemonic == "std"
        self._prefixes = []
        return output

    def _statement(self, text: str) -> list[str]:
        match = _STATEMENT.match(text)
        assert match
        labels, mnemonic, operands = match[1], match[2].lower(), match[3]
        text = text[match.end(1) :].strip()
        output = [*self._release_bytes(), labels] if labels else []
        for label in labels.split(":")[:-1]:
            if JUMP_TARGET.fullmatch(label.strip()):
                self._forget()
            if feedback := self._active_feedback():
                output[:0] = feedback.before_label(label.strip())
        is_code = mnemonic == ".byte" and self._inline and self._in_code[-1]
        if is_code and (code := x86_bytes.parse_bytes(operands)):
            return output + self._add_bytes(code)
        if mnemonic == "data16" and self._inline:
            self._bytes += x86_bytes.OPERAND_SIZE_PREFIX
            return output + self._statement(operands)
        if _PREFIX.fullmatch(mnemonic):
            self._prefixes.append(mnemonic)
            return output + self._statement(operands)
        if mnemonic.startswith(".") or operands.startswith("="):
            output += [*self._release_bytes(), text]
            self._directive(mnemonic, operands)
        elif text:
            output += self._instruction(
                Statement.parse(mnemonic, operands, bool(self._intel)), text
            )
        return output

    def _split(self, line: str) -> list[str]:
        """The statements of a line, without its comments."""
        if not self._in_comment and not re.search(r"[;#/]", line):
            return [line]
        statements = [""]
        for piece in _PIECE.findall("/*" * self._in_comment + line):
            if piece.startswith("/*"):
                self._in_comment = not piece[2:].endswith("*/")
            elif piece == ";":
                statements.append("")
            elif not piece.startswith(("#", "//")):
                statements[-1] += piece
        return statements

    def line(self, line: str) -> str:
        if not (self._inline or self._in_code[-1]) and line.startswith(_COMPILED_DATA):
            return line  # most of a file is debugging information
        text = line.strip()
        if text in ("#APP", "#NO_APP"):
            held = self._release_bytes()
            self._inline = self._by_hand or text == "#APP"
            self._forget()
            return "\n".join([*held, line])
        if not self._in_comment and text.startswith("#"):
            return line
        if not self._inline and (directive := re.fullmatch(r"(\.\w+)(?:\s+(.*))?", text)):
            self._directive(directive[1], directive[2] or "")
            return line
        return "\t" + "; ".join(new for old in self._split(text) for new in self._statement(old))

    def finish(self) -> str:
        held = "; ".join(self._release_bytes())
        return f"{held}\n{self._feedback.tables()}" if self._feedback else held
