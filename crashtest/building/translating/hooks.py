"""Writes a hook: a quick test in line with the code, and elsewhere the call that it seldom needs.

The tests are those of the engine's hook_filter.h. The call pushes a struct hooked, which the
engine's arch.S completes, and comes back with every register and flag as it was.
"""

from typing import NamedTuple

from iced_x86 import Code, Register, RegisterExt

from crashtest.base.records import ffi
from crashtest.building.translating.assembler import (
    JUMP,
    JUMP_IF_BELOW,
    JUMP_UNLESS_EQUAL,
    LEAVE_RED_ZONE,
    RED_ZONE_BYTES,
    RESTORE_FLAGS,
    SAVE_FLAGS,
    SKIP_RED_ZONE,
    Assembler,
    encoded,
    narrowed,
    pop,
    push,
)
from crashtest.building.translating.instructions import (
    BIT_OF,
    FLAGS,
    SCRATCH,
    Hook,
    Memory,
    Test,
)

_LINE_SHIFT = 6
_PUSH_CONSTANT, _PUSH_FLAGS, _POP_FLAGS = b"\x68", b"\x9c", b"\x9d"
_SIGN_EXTENSIONS = {2: Code.MOVSX_R64_RM16, 4: Code.MOVSXD_R64_RM32, 8: Code.MOV_R64_RM64}
FIELDS: dict[str, int] = {
    name: field.offset for name, field in ffi.typeof("struct translation").fields
}


def free_register(live: int) -> int | None:
    return next((register for register in SCRATCH if not live & BIT_OF[register]), None)


class _Call(NamedTuple):
    hook: Hook
    address: int  # of its instruction, in the library
    field: int  # of the branch that leads to it
    restoring: bytes  # undoes what its test saved
    resume: int


class HookWriter:
    def __init__(self, out: Assembler) -> None:
        self._out = out
        self._calls: list[_Call] = []

    def _save(self, live: int, needs_register: bool) -> tuple[int, list[int]]:
        """Make room for a test. Gives a register for it, and those that were pushed."""
        holds_flags = BIT_OF[Register.RAX] if live & FLAGS else 0
        register = free_register(live | holds_flags) or Register.R11
        pushed = [register] if needs_register and live & BIT_OF[register] else []
        pushed += [Register.RAX] if live & holds_flags else []
        if pushed:
            self._out.add(SKIP_RED_ZONE + b"".join(map(push, pushed)))
        return register, pushed

    def _compare(self, test: Test, register: int) -> bytes:
        """Returns the branch that is taken if the hook is wanted."""
        out = self._out
        if test in (Test.STORE, Test.FLUSH):
            out.with_field(Code.SUB_R64_RM64, FIELDS[test.value], register)
            out.with_field(Code.CMP_R64_RM64, FIELDS[test.value] + 8, register)
            return JUMP_IF_BELOW
        if test is Test.LOAD:
            out.add(encoded(Code.SHR_RM32_IMM8, narrowed(register, 4), constant=_LINE_SHIFT))
            out.add(encoded(Code.MOVZX_R32_RM16, narrowed(register, 4), narrowed(register, 2)))
            out.with_field(Code.ADD_R64_RM64, FIELDS["filter"], register)
            out.add(encoded(Code.CMP_RM8_IMM8, Memory(register), constant=0))
        else:
            out.with_field_and_byte(Code.CMP_RM8_IMM8, FIELDS[test.value], 0)
        return JUMP_UNLESS_EQUAL

    def add_test(self, hook: Hook, address: int, live: int) -> None:
        out, restoring, branch = self._out, b"", JUMP
        if hook.test is not Test.NONE:
            memory = hook.address if hook.test in (Test.LOAD, Test.STORE, Test.FLUSH) else None
            register, pushed = self._save(live, memory is not None)
            if memory:
                depth = RED_ZONE_BYTES + 8 * len(pushed) if pushed else 0
                out.load_address(register, memory, depth)
            if live & FLAGS:
                out.add(SAVE_FLAGS)
                restoring = RESTORE_FLAGS
            if pushed:
                restoring += b"".join(map(pop, reversed(pushed))) + LEAVE_RED_ZONE
            branch = self._compare(hook.test, register)
        field = out.branch(branch)
        out.add(restoring)
        self._calls.append(_Call(hook, address, field, restoring, len(out.code)))

    def _load_address_of_bit(self, memory: Memory, number: int) -> None:
        """The number of a bit may lie far outside the word that the instruction names."""
        out, size = self._out, RegisterExt.size(number)
        out.add(push(Register.RAX) + push(RegisterExt.full_register(number)))
        out.load_address(Register.RDI, memory)
        out.add(pop(Register.RAX) + _PUSH_FLAGS)
        out.add(encoded(_SIGN_EXTENSIONS[size], Register.RAX, narrowed(Register.RAX, size)))
        out.add(encoded(Code.SAR_RM64_IMM8, Register.RAX, constant=size.bit_length() + 2))
        out.load_address(Register.RDI, Memory(Register.RDI, Register.RAX, size))
        out.add(_POP_FLAGS + pop(Register.RAX))

    def _add_call(self, call: _Call) -> None:
        out, hook, pushed = self._out, call.hook, RED_ZONE_BYTES + 8
        out.aim(call.field, len(out.code))
        out.add(call.restoring + SKIP_RED_ZONE + push(Register.RDI))
        if hook.address and hook.bit_number:
            self._load_address_of_bit(hook.address, hook.bit_number)
        elif hook.address:
            out.load_address(Register.RDI, hook.address, pushed)
        elif hook.value is not None:
            out.with_operand(Code.MOV_R64_RM64, hook.value, Register.RDI, pushed=pushed)
        out.add(push(Register.RDI) + _PUSH_CONSTANT + hook.description)
        out.load_address(Register.RDI, Memory(Register.RIP, displacement=call.address + 1))
        out.add(push(Register.RDI))
        out.with_field(Code.CALL_RM64, FIELDS["hook"])
        out.branch(JUMP, call.resume)

    def add_calls(self) -> list[tuple[int, int]]:
        """Write the calls of all the tests so far. Gives the position and the address of each."""
        places = []
        for call in self._calls:
            places.append((len(self._out.code), call.address))
            self._add_call(call)
        return places
