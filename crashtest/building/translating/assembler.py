"""Writes the few kinds of instruction that the translator adds.

Positions count from the start of the translation. The distance from there to the library is known
only once both are loaded, so the engine adds it to each field that is listed in `distances`.
"""

import functools
import struct

import iced_x86 as iced
from iced_x86 import Code, Register, RegisterExt

from crashtest.building.translating.instructions import Memory, Operand

RED_ZONE_BYTES = 128  # below the stack pointer, where a function may keep data
JUMP, JUMP_IF_BELOW, JUMP_UNLESS_EQUAL, CALL = b"\xe9", b"\x0f\x82", b"\x0f\x85", b"\xe8"
SAVE_FLAGS = bytes.fromhex("9f 0f90c0")  # lahf; seto al
RESTORE_FLAGS = bytes.fromhex("047f 9e")  # add al, 0x7f, which overflows if it was 1; sahf
# mov byte [rsp - 256], 0; lea rsp, [rsp - 128]. A stack that is used up faults at the first, where
# it can still be unwound.
SKIP_RED_ZONE = bytes.fromhex("c6842400ffffff00 488d642480")
LEAVE_RED_ZONE = bytes.fromhex("488da42480000000")  # lea rsp, [rsp + 128]
_HERE = Memory(Register.RIP)
_FIELD = struct.Struct("<I")


def narrowed(register: int, size: int) -> int:
    first = {2: Register.AX, 4: Register.EAX, 8: Register.RAX}[size]
    return int(first + RegisterExt.number(RegisterExt.full_register(register)))


def _memory(memory: Memory) -> iced.MemoryOperand:
    base, index, scale, displacement, segment = memory
    size = 1 if base else 4 if RegisterExt.is_gpr32(index) else 8
    return iced.MemoryOperand(base, index, scale, displacement, size, False, segment)


@functools.cache
def encoded(code: int, *operands: Operand, constant: int | None = None) -> bytes:
    """An instruction with these registers or memory as operands, and then perhaps a constant."""
    shapes = ["mem" if isinstance(each, Memory) else "reg" for each in operands]
    values: list[object] = [
        _memory(each) if isinstance(each, Memory) else each for each in operands
    ]
    if constant is not None:
        shapes.append("i64" if code == Code.MOV_R64_IMM64 else "i32")
        values.append(constant)
    encoder = iced.Encoder(64)
    encoder.encode(getattr(iced.Instruction, "_".join(["create", *shapes]))(code, *values), 0)
    return bytes(encoder.take_buffer())


def push(register: int) -> bytes:
    return encoded(Code.PUSH_R64, register)


def pop(register: int) -> bytes:
    return encoded(Code.POP_R64, register)


def _moved(operand: Operand, pushed: int) -> Operand:
    if isinstance(operand, Memory) and operand.base == Register.RSP:
        return operand._replace(displacement=operand.displacement + pushed)
    return operand


class Assembler:
    def __init__(self, start: int) -> None:
        self.code = bytearray(start)
        self.distances: list[int] = []

    def add(self, code: bytes) -> None:
        self.code += code

    def aim(self, field: int, position: int, bytes_after: int = 0) -> None:
        _FIELD.pack_into(self.code, field, (position - field - 4 - bytes_after) % (1 << 32))

    def aim_at_library(self, field: int, address: int, bytes_after: int = 0) -> None:
        self.aim(field, address, bytes_after)
        self.distances.append(field)

    def branch(self, opcode: bytes, position: int = 0) -> int:
        """Returns its field, which may be aimed anew."""
        self.code += opcode + bytes(4)
        self.aim(len(self.code) - 4, position)
        return len(self.code) - 4

    def jump_to_library(self, address: int) -> None:
        self.aim_at_library(self.branch(JUMP), address)

    def with_field(self, code: int, position: int, *before: int, after: int = 0) -> None:
        """An instruction whose memory is in the translation, with registers before or after it."""
        self.code += encoded(code, *before, _HERE, *([after] if after else []))
        self.aim(len(self.code) - 4, position)

    def with_field_and_byte(self, code: int, position: int, byte: int) -> None:
        self.code += encoded(code, _HERE, constant=byte)
        self.aim(len(self.code) - 5, position, 1)

    def with_operand(self, code: int, operand: Operand, *before: int, pushed: int = 0) -> None:
        """An instruction whose last operand is the library's. The stack is `pushed` bytes deeper
        than the library knows."""
        if isinstance(operand, Memory) and operand.base == Register.RIP:
            self.code += encoded(code, *before, _HERE)
            self.aim_at_library(len(self.code) - 4, operand.displacement)
        else:
            self.code += encoded(code, *before, _moved(operand, pushed))

    def load_address(self, register: int, memory: Memory, pushed: int = 0) -> None:
        if memory.base or memory.scaled:
            memory = memory._replace(segment=Register.NONE)
            self.with_operand(Code.LEA_R64_M, memory, register, pushed=pushed)
        else:
            self.code += encoded(Code.MOV_R64_IMM64, register, constant=memory.displacement)
