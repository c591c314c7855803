"""Recognises flushes, fences and pauses that are written as `.byte` directives.

Code spells them that way when it must build with assemblers that do not know their names.
"""

import re

from crashtest.building.assembly.hook import Hook, Instruction

OPERAND_SIZE_PREFIX = b"\x66"
LOCK_PREFIX = b"\xf0"
PCOMMIT = b"\x66\x0f\xae\xf8"  # withdrawn before any processor had it; it is no fence

_REGISTERS = ("rax", "rcx", "rdx", "rbx", "rsp", "rbp", "rsi", "rdi")
_FLUSH = re.compile(rb"(\x66)?([\x40\x41\x48\x49])?\x0f\xae(.)(.*)", re.DOTALL)
_DISPLACEMENT_BYTES = (0, 1, 4)
_CLWB_OPERATION, _CLFLUSH_OPERATION = 6, 7
_FENCES = (b"\x0f\xae\xf8", b"\x0f\xae\xf0")
_PAUSE = b"\xf3\x90"
# nop and branch hints, lfence, rdtsc, cpuid, rdtscp, xgetbv, rdrand and rdseed, endbr64, ud2
_TOUCH_NO_MEMORY = re.compile(
    rb"[\x90\x2e\x3e]*|\x0f\xae\xe8|\x0f[\x31\xa2\x0b]|\x0f\x01[\xf9\xd0]|\x48?\x0f\xc7[\xf0-\xff]"
    rb"|\xf3\x0f\x1e\xfa"
)


def parse_bytes(operands: str) -> bytes | None:
    try:
        return bytes(int(number, 0) for number in operands.split(","))
    except ValueError:
        return None


def touches_no_memory(code: bytes) -> bool:
    return bool(_TOUCH_NO_MEMORY.fullmatch(code))


def _flush(code: bytes, intel: bool) -> Hook | None:
    match = _FLUSH.fullmatch(code)
    if not match:
        return None
    prefixed, extension, (modrm,), rest = match.groups()
    mode, operation, number = modrm >> 6, modrm >> 3 & 7, modrm & 7
    is_flush = operation == _CLFLUSH_OPERATION or (prefixed and operation == _CLWB_OPERATION)
    has_plain_base = mode < 3 and number != 4 and (mode, number) != (0, 5)
    if not is_flush or not has_plain_base or len(rest) != _DISPLACEMENT_BYTES[mode]:
        return None
    base = f"r{number + 8}" if extension and extension[0] & 1 else _REGISTERS[number]
    offset = int.from_bytes(rest, "little", signed=True)
    address = f"[{base}{offset:+}]" if intel else f"{offset}(%{base})"
    return Hook(Instruction.CLWB if prefixed else Instruction.CLFLUSH, address)


def decode(code: bytes, intel: bool) -> Hook | None:
    """The hook that stands for these bytes, if they are one whole flush, fence or pause."""
    if code in _FENCES:
        return Hook(Instruction.FENCE)
    return Hook(Instruction.PAUSE) if code == _PAUSE else _flush(code, intel)
