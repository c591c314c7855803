"""Finds gaps: the loads and stores to which the compiler gave no hook, or call into the engine.

gcc gives none to a struct that is passed or returned by value, nor to a built-in memcpy or memset
that it expands. clang gives none to an access of an unusual width, and a function can opt out. So
an access counts as hooked only if its address is proved to lie in a range that a hook was given.

For that proof, the value of each register is tracked as a sum of unknowns, along each run of
instructions that no jump enters. An instruction that is not understood makes it forget what it
knew, which at worst costs a needless hook.
"""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from crashtest.building.assembly.x86_accesses import Access, Statement

_STATIC, _FRAME = -1, -2  # the unknowns that stand for a global's address and for the frame's
_WORD_BYTES = 8
_CALLER_SAVED = ("ax", "cx", "dx", "si", "di", "8", "9", "10", "11")
_REGISTER = re.compile(r"%(?:r(\d+)[dwb]?|[re]?([a-d])[xlh]|[re]?([sd]i|[sb]p)l?)")
_WHOLE_REGISTER = re.compile(r"%r(\d+|\w[xip])")
_NUMBER = re.compile(r"\$(-?\d+)")
_ADDRESS = re.compile(r"(-?\d+)?\((%r\w+)?(?:,(%r\w+)(?:,(\d))?)?\)")
_HOOK = re.compile(r"\*?__tsan_(?:unaligned_)?(read|write|update|vptr_read|vptr_update)(\d*)")
JUMP_TARGET = re.compile(r"(?!\.L).*|\.L\d+|\.LBB\d+_\d+")
_CHANGES_NO_REGISTER = re.compile(r"(cmp|test|bt|push)[bwlq]?$|j|nop|prefetch|endbr|vzeroupper")
_CHANGES_AX_AND_DX = re.compile(r"i?(mul|div)[bwlq]|cltq|cltd|cqto|cwtl")
_CHANGES_LAST_OPERAND = re.compile(
    r"v?mov|lea[lq]|ad[dc]|sub|sbb|and|or|xor|not|neg|inc|dec|s[ah][lr]|ro[lr]|cmov|set|bs[frw]"
    r"|bt[src]|[lt]zcnt|popcnt|crc32|v?p(xor|or|and|add|sub|unpck|shuf|insr|extr)|v?cvt|v?shuf"
)


@dataclass(frozen=True)
class _Value:
    """A sum of multiples of unknowns, plus a constant."""

    terms: frozenset[tuple[int, int]] = frozenset()
    constant: int = 0

    def plus(self, other: "_Value", times: int = 1) -> "_Value":
        terms = Counter(dict(self.terms))
        terms.update({unknown: factor * times for unknown, factor in other.terms})
        kept = frozenset(term for term in terms.items() if term[1])
        return _Value(kept, self.constant + other.constant * times)

    def has(self, unknown: int) -> bool:
        return (unknown, 1) in self.terms


def _unknown(number: int) -> _Value:
    return _Value(frozenset([(number, 1)]))


def _family(operand: str) -> str | None:
    """One name for a register at every width."""
    match = _REGISTER.fullmatch(operand)
    return match and (match[1] or match[3] or f"{match[2]}x")


def _within(address: _Value, size: int, ranges: list[tuple[_Value, int]]) -> bool:
    return any(
        start.terms == address.terms and 0 <= address.constant - start.constant <= length - size
        for start, length in ranges
    )


class GapFinder:
    """Follows compiled code in AT&T syntax, in which %rbp is the frame pointer."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._registers: dict[str, _Value] = {}
        self._spills: dict[int, _Value] = {}  # by their offsets in the frame
        self._read: list[tuple[_Value, int]] = []
        self._written: list[tuple[_Value, int]] = []  # only the latest store's hook counts

    def forget(self) -> None:
        self._registers, self._spills, self._read, self._written = {}, {}, [], []

    def _fresh(self) -> _Value:
        return _unknown(next(self._numbers))

    def _register(self, operand: str) -> _Value:
        name = _family(operand)
        if name == "bp":
            return _unknown(_FRAME)
        if name == "sp":
            return _unknown(_FRAME).plus(self._fresh())
        return self._registers.setdefault(name, self._fresh()) if name else self._fresh()

    def _address(self, operand: str) -> _Value:
        if operand.endswith("(%rip)"):
            return _unknown(_STATIC).plus(self._fresh())
        match = _ADDRESS.fullmatch(operand)
        if not match:
            return self._fresh()
        value = _Value(constant=int(match[1] or 0))
        value = value.plus(self._register(match[2])) if match[2] else value
        return value.plus(self._register(match[3]), int(match[4] or 1)) if match[3] else value

    def _spill_offset(self, operand: str) -> int | None:
        match = re.fullmatch(r"(-?\d+)\(%rbp\)", operand)
        return int(match[1]) if match else None

    def _value(self, operand: str) -> _Value:
        if number := _NUMBER.fullmatch(operand):
            return _Value(constant=int(number[1]))
        if _WHOLE_REGISTER.fullmatch(operand):
            return self._register(operand)
        if operand.endswith("@GOTPCREL(%rip)"):
            return self._address(operand)
        offset = self._spill_offset(operand)
        return self._fresh() if offset is None else self._spills.setdefault(offset, self._fresh())

    def _result(self, statement: Statement) -> _Value:
        mnemonic, source, destination = statement.mnemonic, *statement.operands[-2:]
        if mnemonic in ("movq", "movabsq") or (mnemonic == "movl" and source[1:].isdigit()):
            return self._value(source)
        if mnemonic == "leaq":
            return self._address(source)
        if mnemonic in ("addq", "subq"):
            sign = 1 if mnemonic == "addq" else -1
            return self._value(destination).plus(self._value(source), sign)
        if mnemonic in ("salq", "shlq") and _NUMBER.fullmatch(source):
            return _Value().plus(self._value(destination), 1 << int(source[1:]))
        return self._fresh()

    def _call(self, callee: str) -> None:
        hook = _HOOK.match(callee)
        if not hook:
            self._spills, self._read, self._written = {}, [], []
        else:
            size = int(hook[2] or _WORD_BYTES)
            if "_range" in callee:
                length = self._register("%rsi")
                size = 0 if length.terms else length.constant
            hooked = (self._register("%rdi"), size)
            self._read += [hooked] if hook[1] not in ("write", "vptr_update") else []
            self._written = self._written if hook[1].endswith("read") else [hooked]
        for name in _CALLER_SAVED:
            self._registers.pop(name, None)

    def _assign(self, statement: Statement) -> None:
        destination = statement.operands[-1]
        result = self._result(statement) if len(statement.operands) == 2 else self._fresh()
        if name := _family(destination):
            self._registers[name] = result
        elif (access := statement.access()) and self._address(access.address).has(_FRAME):
            offset = self._spill_offset(destination)
            self._spills = {
                other: value
                for other, value in self._spills.items()
                if offset is not None and not -_WORD_BYTES < other - offset < access.size
            }
            self._spills |= {} if offset is None else {offset: result}

    def follow(self, statement: Statement) -> None:
        mnemonic, operands = statement.mnemonic, statement.operands
        multiplies = mnemonic.startswith("imul") and len(operands) > 1
        if statement.intel or statement.string_operation() or mnemonic.startswith("jmp"):
            self.forget()
        elif mnemonic.startswith("call"):
            self._call(operands[0])
        elif multiplies or (_CHANGES_LAST_OPERAND.match(mnemonic) and operands):
            self._assign(statement)
        elif _CHANGES_AX_AND_DX.fullmatch(mnemonic):
            self._registers.pop("ax", None)
            self._registers.pop("dx", None)
        elif not _CHANGES_NO_REGISTER.match(mnemonic):
            self.forget()

    def is_gap(self, access: Access) -> bool:
        """Whether this access lacks a hook, in which case the caller must add one.

        Call this before passing the same instruction to `follow`.
        """
        if re.search(r"[(\[]%?r[sb]p\b", access.address):
            return False
        address = self._address(access.address)
        if address.has(_STATIC) or address.has(_FRAME):
            return False
        unread = access.reads and not _within(address, access.size, self._read)
        unwritten = access.writes and not _within(address, access.size, self._written)
        if access.writes and (unread or unwritten):
            self._written = []
        return unread or unwritten
