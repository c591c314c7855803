"""Works out which memory an x86-64 instruction reads or writes, from its text."""

import re
from dataclasses import dataclass

_SUFFIX_BYTES = {"b": 1, "w": 2, "l": 4, "q": 8, "d": 4}
_INTEL_BYTES = {"byte": 1, "word": 2, "dword": 4, "qword": 8, "tbyte": 10, "oword": 16}
_INTEL_BYTES |= {"xmmword": 16, "ymmword": 32, "zmmword": 64}
_INTEL_SIZE = re.compile(r"(\w+)\s+(?:ptr|bcst)\b\s*", re.IGNORECASE)
_NO_ACCESS = re.compile(r"lea|nop|prefetch|j|call|loop|cldemote|xbegin|\.")
_ONLY_READS = re.compile(r"(cmp|test|bt|push|i?mul|i?div)[bwlq]?$|f(?!i?st|n|x?save|bstp)|v?ldmx")
_SUFFIXED = re.compile(
    r"(?:mov|movabs|movnti|add|adc|sub|sbb|and|or|xor|not|neg|inc|dec|s[ah][lr]d?|r[oc][lr]|cmp"
    r"|test|i?mul|i?div|push|pop|crc32|xadd|xchg|cmpxchg)([bwlq])|mov[sz]([bwl])[wlq]"
)
_MNEMONIC_BYTES = (
    (re.compile(r"cmpxchg16b"), 16),
    (re.compile(r"cmpxchg8b|v?mov(q|[lh]p[sd]|ntq|ntsd)|v?p(ins|ext)rq|vpbroadcastq"), 8),
    (re.compile(r"v?mov(d|ntss)|v?p(ins|ext)rd|vpbroadcastd"), 4),
    (re.compile(r"v?(mov|add|sub|mul|div|u?comi)sd"), 8),
    (re.compile(r"v?(mov|add|sub|mul|div|u?comi)ss"), 4),
    (re.compile(r"set\w+"), 1),
    (re.compile(r"f\w+"), 16),
)
_REGISTER_BYTES = (
    (re.compile(r"zmm\d+"), 64),
    (re.compile(r"ymm\d+"), 32),
    (re.compile(r"xmm\d+"), 16),
    (re.compile(r"r\w[xip]|r\d+|mm\d"), 8),
    (re.compile(r"r\d+d|e\w\w"), 4),
    (re.compile(r"r\d+w|[a-d]x|[sd]i|bp"), 2),
    (re.compile(r"r\d+b|[a-d][lh]|[sd]il|bpl"), 1),
)
_STRING = re.compile(r"(movs|stos|lods|cmps|scas)([bwlqd]?)")
_ABSOLUTE = re.compile(r"-?(0x[0-9a-f]+|\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Access:
    """An instruction's use of memory. `size` may be too large, but is never too small."""

    address: str
    size: int
    reads: bool
    writes: bool


@dataclass(frozen=True)
class Statement:
    """The mnemonic is in lower case. The destination is the last operand, in either syntax."""

    mnemonic: str
    operands: tuple[str, ...]
    intel: bool = False

    @classmethod
    def parse(cls, mnemonic: str, text: str, intel: bool) -> "Statement":
        parts = [part.strip() for part in re.split(r",(?![^(]*\))", text) if part.strip()]
        return cls(mnemonic.lower(), tuple(parts[::-1] if intel else parts), intel)

    def _is_memory(self, operand: str) -> bool:
        if self.intel:
            return "[" in operand or bool(_INTEL_SIZE.match(operand))
        indirect = "(" in operand and not operand.startswith(("$", "%st"))
        return indirect or bool(_ABSOLUTE.fullmatch(operand))

    def _size(self) -> int:
        for operand in self.operands:
            if named := _INTEL_SIZE.match(operand):
                return _INTEL_BYTES.get(named[1].lower(), 8)
        if suffixed := _SUFFIXED.fullmatch(self.mnemonic):
            return _SUFFIX_BYTES[suffixed[1] or suffixed[2]]
        for pattern, size in _MNEMONIC_BYTES:
            if pattern.fullmatch(self.mnemonic):
                return size
        registers = [operand.lstrip("%").split("{")[0].strip().lower() for operand in self.operands]
        if re.match(r"s[ah][lr]$|r[oc][lr]$|crc32", self.mnemonic):
            registers = []  # for these, the register does not give the width of the access
        sizes = (size for name, size in _REGISTER_BYTES if any(map(name.fullmatch, registers)))
        return next(sizes, 8)

    def access(self) -> Access | None:
        """The access through an explicit memory operand, if there is one."""
        memory = next(filter(self._is_memory, self.operands), None)
        if not memory or _NO_ACCESS.match(self.mnemonic):
            return None
        writes = memory is self.operands[-1] and not _ONLY_READS.match(self.mnemonic)
        reads = not writes or not re.match(r"v?mov|set|v?p?extr|fi?st", self.mnemonic)
        return Access(address_in(memory), self._size(), reads, writes)

    def string_operation(self) -> tuple[str, int] | None:
        """For a string instruction such as movs, its name and the size of each element in bytes."""
        match = _STRING.fullmatch(self.mnemonic)
        if not match or any("xmm" in operand for operand in self.operands):
            return None
        return match[1], _SUFFIX_BYTES[match[2]] if match[2] else self._size()

    def stores_whole_vector(self) -> bool:
        """Whether it overwrites exactly the bytes that `access` gives, and reads none of them."""
        moves = re.fullmatch(r"v?mov([au]p[sd]|dq[au]\d*)", self.mnemonic)
        return bool(moves) and self._is_memory(self.operands[-1]) and "{" not in self.operands[-1]

    def reaches_beyond_operand(self) -> bool:
        """Whether it touches more than its operand shows: a saved state, or a far bit."""
        if re.fullmatch(r"bt[src]?[wlq]?", self.mnemonic) and self.operands:
            return not _ABSOLUTE.fullmatch(self.operands[0].lstrip("$"))
        return bool(re.match(r"f?x(save|rstor)|fn?save|frstor|tile", self.mnemonic))


def address_in(operand: str) -> str:
    """A memory operand without its size, mask or plain segment."""
    return re.sub(r"%?\b[c-es]s:|{.*?}", "", _INTEL_SIZE.sub("", operand)).strip()


def is_absolute(address: str) -> bool:
    return bool(_ABSOLUTE.fullmatch(address))
