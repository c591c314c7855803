"""Says what one instruction does: where it goes next, what it overwrites, and which hooks it needs.

A set of registers and flags is a mask. It has only those that added code may want to use.
"""

import enum
import functools
from dataclasses import dataclass
from typing import NamedTuple

import iced_x86 as iced
from iced_x86 import EncodingKind, FlowControl, Mnemonic, OpAccess, OpKind, Register, RegisterExt

from crashtest.base.records import C, pack
from crashtest.building.elf import Elf

FLAGS = 0x3F  # as iced numbers them
SCRATCH = (
    *(Register.R11, Register.R10, Register.R9, Register.R8),
    *(Register.RCX, Register.RSI, Register.RDI, Register.RDX, Register.RAX),
)
BIT_OF = {register: (FLAGS + 1) << number for number, register in enumerate(SCRATCH)}
EVERYTHING = FLAGS | sum(BIT_OF.values())


def _mnemonics(*starts: str) -> frozenset[int]:
    return frozenset(number for name, number in vars(Mnemonic).items() if name.startswith(starts))


FLUSHES = {
    Mnemonic.CLWB: C.HOOK_CLWB,
    Mnemonic.CLFLUSHOPT: C.HOOK_CLWB,
    Mnemonic.CLFLUSH: C.HOOK_CLFLUSH,
}
PREFETCHES = _mnemonics("PREFETCH")
STREAMS = _mnemonics("MOVNT", "VMOVNT", "MOVDIR", "MASKMOV", "VMASKMOVDQU")
_MASKED = _mnemonics("MASKMOV", "VMASKMOV", "VPMASKMOV")
_DRAINING = (
    *(Mnemonic.MFENCE, Mnemonic.CPUID, Mnemonic.SERIALIZE, Mnemonic.IRETQ, Mnemonic.INT),
    *(Mnemonic.XBEGIN, Mnemonic.XEND),
)
_BIT_TESTS = (Mnemonic.BT, Mnemonic.BTC, Mnemonic.BTR, Mnemonic.BTS)
_SHIFTS = _mnemonics("SHL", "SHR", "SAL", "SAR", "ROL", "ROR", "RCL", "RCR")
_STRINGS = {
    mnemonic: kind
    for name, kind in [
        ("MOVS", C.HOOK_STRING_MOVE),
        ("STOS", C.HOOK_STRING_STORE),
        ("LODS", C.HOOK_STRING_LOAD),
        ("CMPS", C.HOOK_STRING_COMPARE),
        ("SCAS", C.HOOK_STRING_SCAN),
    ]
    for mnemonic in _mnemonics(name)
}
_STEPS = (Mnemonic.ADD, Mnemonic.SUB, Mnemonic.AND, Mnemonic.INC, Mnemonic.DEC)
_READS = (OpAccess.READ, OpAccess.COND_READ)
_AVX_BYTES, _LARGEST_ACCESS = 32, 64
_LEAST_CONSTANT = 16  # the blocks around a comparison with less tell the search enough


class Flow(enum.Enum):
    NEXT = enum.auto()
    BRANCH = enum.auto()  # to its target, or on to the next
    JUMP = enum.auto()
    COMPUTED_JUMP = enum.auto()
    CALL = enum.auto()
    RETURN = enum.auto()
    END = enum.auto()  # it always traps


_FLOWS = {
    FlowControl.CONDITIONAL_BRANCH: Flow.BRANCH,
    FlowControl.UNCONDITIONAL_BRANCH: Flow.JUMP,
    FlowControl.INDIRECT_BRANCH: Flow.COMPUTED_JUMP,
    FlowControl.CALL: Flow.CALL,
    FlowControl.INDIRECT_CALL: Flow.CALL,
    FlowControl.RETURN: Flow.RETURN,
    FlowControl.EXCEPTION: Flow.END,
}
FALLS_THROUGH = (Flow.NEXT, Flow.BRANCH, Flow.CALL)


class Test(enum.Enum):
    """The quick test before a hook. Its value is the field of struct translation that it reads."""

    NONE = ""
    LOAD = "filter"
    STORE = "stores"
    FLUSH = "flushes"
    GLOBAL = "wants_globals"
    FENCE = "wants_fences"
    TAIL_CALL = "wants_tail_calls"
    BUFFER = "wants_buffer"


class Memory(NamedTuple):
    """With RIP as its base, the displacement is the address in the library."""

    base: int = Register.NONE
    scaled: int = Register.NONE  # the index register
    scale: int = 1
    displacement: int = 0
    segment: int = Register.NONE


Operand = Memory | int  # or a register


class Hook(NamedTuple):
    description: bytes  # a struct hook
    test: Test = Test.NONE
    address: Memory | None = None
    value: Operand | None = None  # given to the engine in place of an address
    bit_number: int = Register.NONE  # counts bits from the address


class Comparison(NamedTuple):
    size: int
    operands: tuple[Operand, ...]
    constant: int  # the second operand, if there is only one above


@dataclass(slots=True)
class Instruction:
    code: bytes
    flow: Flow = Flow.NEXT
    reads: int = 0
    overwrites: int = 0
    hooks: tuple[Hook, ...] = ()
    target: int | None = None  # of a direct branch, jump or call
    destination: Operand | None = None  # where an indirect one finds that
    refers_to: int | None = None  # an address that it gives relative to itself
    displacement_at: int = 0  # where its bytes have that
    comparison: Comparison | None = None
    vector_bytes: int = 0
    mnemonic: int = Mnemonic.INVALID
    sets: int = Register.NONE  # the general register that is its destination
    derives_from: int = Register.NONE  # the one near which that then points; RIP for a global

    @property
    def is_padding(self) -> bool:
        return self.mnemonic in (Mnemonic.NOP, Mnemonic.INT3)


@functools.cache
def described(kind: int, size: int = 0, **details: int) -> bytes:
    return pack("hook", kind=kind, size=size, **details)


def _signed(number: int, bits: int = 64) -> int:
    return (number + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def _memory_operand(decoded: iced.Instruction) -> Memory:
    if decoded.is_ip_rel_memory_operand:
        return Memory(Register.RIP, displacement=decoded.ip_rel_memory_address)
    base, index, segment = decoded.memory_base, decoded.memory_index, decoded.segment_prefix
    bits = 32 if RegisterExt.is_gpr32(base or index) else 64
    displacement = _signed(decoded.memory_displacement, bits)
    segment = segment if segment in (Register.FS, Register.GS) else Register.NONE
    return Memory(base, index, decoded.memory_index_scale, displacement, segment)


def _operand(decoded: iced.Instruction, number: int) -> Operand | None:
    if decoded.op_kind(number) == OpKind.REGISTER:
        return int(decoded.op_register(number))
    return _memory_operand(decoded) if decoded.op_kind(number) == OpKind.MEMORY else None


def _comparison(decoded: iced.Instruction) -> Comparison | None:
    first, second = _operand(decoded, 0), _operand(decoded, 1)
    assert first is not None
    size = iced.MemorySizeExt.size(decoded.memory_size)
    size = size if isinstance(first, Memory) else RegisterExt.size(decoded.op0_register)
    if size < 4:
        return None
    if second is not None:
        return Comparison(size, (first, second), 0)
    constant = _signed(decoded.immediate(1), 8 * size)
    return Comparison(size, (first,), constant) if constant >= _LEAST_CONSTANT else None


def _lane_hook(decoded: iced.Instruction, access: int) -> Hook:
    """A gather or a scatter has an address for each lane of a vector."""
    data = decoded.op0_register if access in _READS else decoded.op1_register
    size, index_size = iced.MemorySizeExt.size(decoded.memory_size), 8 if decoded.is_vsib64 else 4
    memory = _memory_operand(decoded)
    lanes = min(
        RegisterExt.size(data) // size, RegisterExt.size(decoded.memory_index) // index_size
    )
    description = described(
        C.HOOK_GATHER if access in _READS else C.HOOK_SCATTER,
        size,
        index_register=RegisterExt.number(decoded.memory_index),
        scale_shift=memory.scale.bit_length() - 1,
        has_wide_indices=decoded.is_vsib64,
        lane_shift=lanes.bit_length() - 2,
        data_register=RegisterExt.number(data),
        mask_register=RegisterExt.number(decoded.op_mask) if decoded.has_op_mask else 0,
    )
    return Hook(description, address=Memory(memory.base, displacement=memory.displacement))


def _kind_of_access(decoded: iced.Instruction, access: int) -> int:
    mnemonic = decoded.mnemonic
    if decoded.has_lock_prefix or mnemonic == Mnemonic.XCHG:
        return int(C.HOOK_LOCKED)
    if access in _READS:
        return int(C.HOOK_LOAD)
    keeps_some = access != OpAccess.WRITE or decoded.has_op_mask or mnemonic in _MASKED
    if mnemonic in STREAMS:
        return int(C.HOOK_MASKED_STREAM if keeps_some else C.HOOK_STREAM)
    return int(C.HOOK_UPDATE if keeps_some else C.HOOK_STORE)


def _draining_hook() -> Hook:
    return Hook(described(C.HOOK_DRAIN), Test.BUFFER)


def _local_store_hook(decoded: iced.Instruction, memory: Memory, size: int) -> Hook:
    """A thread's own variable is never in the heap, but another thread may have its address."""
    is_plain = memory.segment == Register.FS and decoded.mnemonic not in _BIT_TESTS
    if not is_plain or not 0 < size <= _LARGEST_ACCESS:
        return _draining_hook()
    address = memory._replace(segment=Register.NONE)
    return Hook(described(C.HOOK_LOCAL_STORE, size), Test.BUFFER, address)


def _call_hook(instruction: Instruction, destination: Operand) -> Hook:
    """The engine reads a pointer itself where it can, so a wild one faults in a known frame."""
    size = len(instruction.code) if instruction.flow is Flow.CALL else 0
    if isinstance(destination, Memory) and not destination.segment:
        return Hook(described(C.HOOK_CALL, size, repeats=1), Test.BUFFER, destination)
    return Hook(described(C.HOOK_CALL, size), Test.BUFFER, value=destination)


def _access_hook(decoded: iced.Instruction, used: iced.UsedMemory, elf: Elf) -> Hook | None:
    if decoded.is_vsib:
        return _lane_hook(decoded, used.access)
    kind, size = _kind_of_access(decoded, used.access), iced.MemorySizeExt.size(used.memory_size)
    memory = _memory_operand(decoded)
    is_implied = all(decoded.op_kind(n) != OpKind.MEMORY for n in range(decoded.op_count))
    if is_implied or (used.base and used.base != memory.base):
        memory = Memory(used.base)
    is_masked = decoded.has_op_mask or decoded.mnemonic in _MASKED
    if memory.segment and kind not in (C.HOOK_LOAD, C.HOOK_LOCKED):
        return _local_store_hook(decoded, memory, 0 if is_masked or kind >= C.HOOK_STREAM else size)
    if (memory.base == Register.RSP and not memory.scaled) or memory.segment:
        return Hook(described(C.HOOK_LOCKED_PRIVATELY)) if kind == C.HOOK_LOCKED else None
    if not 0 < size <= _LARGEST_ACCESS or RegisterExt.is_gpr8(used.index):
        return Hook(
            described(C.HOOK_UNKNOWN), address=memory._replace(scaled=Register.NONE, scale=1)
        )
    if decoded.mnemonic in _BIT_TESTS and decoded.op1_kind == OpKind.REGISTER:
        return Hook(described(kind, size), address=memory, bit_number=decoded.op1_register)
    test = Test.LOAD if kind == C.HOOK_LOAD else Test.STORE
    if memory.base == Register.RIP:
        if elf.is_constant(memory.displacement):
            return None
        test = Test.GLOBAL
    description = described(kind, size, mask_register=int(is_masked))
    return Hook(description, Test.NONE if kind == C.HOOK_LOCKED else test, memory)


def _hooks(decoded: iced.Instruction, used: list[iced.UsedMemory], elf: Elf) -> tuple[Hook, ...]:
    mnemonic = decoded.mnemonic
    if mnemonic in FLUSHES:
        return (Hook(described(FLUSHES[mnemonic]), Test.FLUSH, _memory_operand(decoded)),)
    if mnemonic in (Mnemonic.SFENCE, Mnemonic.MFENCE):
        return (Hook(described(C.HOOK_FENCE), Test.FENCE),)
    if mnemonic in (Mnemonic.PAUSE, Mnemonic.SYSCALL):
        return (Hook(described(C.HOOK_PAUSE if mnemonic == Mnemonic.PAUSE else C.HOOK_SYSCALL)),)
    if decoded.is_string_instruction and mnemonic in _STRINGS:
        size = iced.MemorySizeExt.size(decoded.memory_size)
        repeats, until_equal = decoded.has_rep_prefix, decoded.has_repne_prefix
        details = {"repeats": repeats or until_equal, "until_equal": until_equal}
        return (Hook(described(_STRINGS[mnemonic], size, **details)),)
    if mnemonic in (Mnemonic.LEAVE, Mnemonic.ENTER):
        return ()
    return tuple(filter(None, (_access_hook(decoded, each, elf) for each in used)))


def _note_registers(instruction: Instruction, used: list[iced.UsedRegister]) -> None:
    for each in used:
        register = each.register
        if RegisterExt.is_vector_register(register):
            is_read = each.access != OpAccess.WRITE  # a narrow write clears the whole register
            size = min(RegisterExt.size(register), _AVX_BYTES) if is_read else 0
            instruction.vector_bytes = max(instruction.vector_bytes, size)
        elif each.access == OpAccess.WRITE and register in BIT_OF:
            instruction.overwrites |= BIT_OF[register]
        elif each.access not in (OpAccess.WRITE, OpAccess.COND_WRITE):
            instruction.reads |= BIT_OF.get(RegisterExt.full_register(register), 0)
        if RegisterExt.is_k(register):
            instruction.vector_bytes = _LARGEST_ACCESS


def _origin(decoded: iced.Instruction, elf: Elf) -> int:
    """The register whose pointer an instruction copies or moves along, if any."""
    mnemonic, source = decoded.mnemonic, _operand(decoded, 1) if decoded.op_count > 1 else None
    if mnemonic in _STEPS:
        return int(decoded.op0_register)
    if not isinstance(source, Memory):
        return source if source and mnemonic == Mnemonic.MOV else Register.NONE
    is_in_table = source.base == Register.RIP and elf.is_constant(source.displacement)
    return source.base if mnemonic == Mnemonic.LEA or is_in_table else Register.NONE


def _flow_of(decoded: iced.Instruction) -> Flow:
    if decoded.mnemonic in (Mnemonic.XBEGIN, Mnemonic.HLT):
        return Flow.BRANCH if decoded.mnemonic == Mnemonic.XBEGIN else Flow.END
    flow = _FLOWS.get(decoded.flow_control, Flow.NEXT)
    if flow is Flow.CALL and not (decoded.is_call_near or decoded.is_call_near_indirect):
        return Flow.NEXT  # a system call
    return Flow.END if decoded.is_jmp_far_indirect else flow


class Describer:
    def __init__(self, elf: Elf) -> None:
        self._elf = elf
        self._factory = iced.InstructionInfoFactory()
        self._known: dict[bytes, Instruction] = {}  # those that mean the same anywhere

    def describe(
        self, decoder: iced.Decoder, decoded: iced.Instruction, code: bytes
    ) -> Instruction:
        """`decoded` must be the last that the decoder gave."""
        if instruction := self._known.get(code):
            return instruction
        mnemonic = decoded.mnemonic
        instruction = Instruction(code, _flow_of(decoded), decoded.rflags_read & FLAGS)
        instruction.mnemonic = mnemonic
        if decoded.op0_kind == OpKind.NEAR_BRANCH64:
            instruction.target = decoded.near_branch_target
            if not (decoded.is_jcc_short_or_near or instruction.flow in (Flow.JUMP, Flow.CALL)):
                instruction.reads = EVERYTHING
            instruction.hooks = (_draining_hook(),) if mnemonic in _DRAINING else ()
            return instruction
        self._add_effects(instruction, decoded)
        if decoded.is_ip_rel_memory_operand:
            instruction.refers_to = decoded.ip_rel_memory_address
            instruction.displacement_at = decoder.get_constant_offsets(decoded).displacement_offset
        else:
            self._known[code] = instruction
        return instruction

    def _add_effects(self, instruction: Instruction, decoded: iced.Instruction) -> None:
        information, mnemonic = self._factory.info(decoded), decoded.mnemonic
        _note_registers(instruction, information.used_registers())
        instruction.hooks = _hooks(decoded, information.used_memory(), self._elf)
        if RegisterExt.is_gpr(decoded.op0_register) and information.op0_access not in _READS:
            instruction.sets = RegisterExt.full_register(decoded.op0_register)
            instruction.derives_from = _origin(decoded, self._elf)
        may_do_nothing = decoded.is_string_instruction or (
            mnemonic in _SHIFTS and decoded.op_register(decoded.op_count - 1) == Register.CL
        )
        if not may_do_nothing:
            instruction.overwrites |= decoded.rflags_modified & FLAGS
        if mnemonic in (Mnemonic.SYSCALL, Mnemonic.INT):
            instruction.reads = EVERYTHING & ~FLAGS & ~BIT_OF[Register.R11]
            instruction.overwrites &= ~FLAGS
        if decoded.encoding == EncodingKind.EVEX:
            instruction.vector_bytes = _LARGEST_ACCESS
        if instruction.flow in (Flow.CALL, Flow.COMPUTED_JUMP):
            destination = instruction.destination = _operand(decoded, 0)
            # Any other jump has a hook for tail calls, which serves.
            if destination and (instruction.flow is Flow.CALL or decoded.is_ip_rel_memory_operand):
                instruction.hooks += (_call_hook(instruction, destination),)
        if mnemonic in _DRAINING:
            instruction.hooks += (_draining_hook(),)
        if mnemonic == Mnemonic.CMP:
            instruction.comparison = _comparison(decoded)
