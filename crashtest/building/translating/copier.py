"""Writes the copy of a library's code: each instruction, behind its hooks and its feedback.

For the search, each block has a counter of one byte, and each comparison of whole numbers has two
words, in which it leaves what it last compared. The blocks that inventory.py chooses have a tally
too: a word that is never cleared.
"""

import struct

from iced_x86 import Code as Opcode
from iced_x86 import Mnemonic, Register

from crashtest.base.records import C
from crashtest.building.translating.assembler import (
    CALL,
    JUMP,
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
from crashtest.building.translating.blocks import Block, Blocks, leaves_through_table
from crashtest.building.translating.discovery import Code
from crashtest.building.translating.hooks import FIELDS, HookWriter, free_register
from crashtest.building.translating.instructions import (
    FLAGS,
    FLUSHES,
    PREFETCHES,
    Comparison,
    Flow,
    Hook,
    Instruction,
    Memory,
    Operand,
    Test,
    described,
)
from crashtest.building.translating.patches import Patches

PAGE_BYTES = 4096
_COMPARISON = struct.Struct("<2IQ")
_LEFT_OUT = {Mnemonic.NOP, Mnemonic.ENDBR64, *FLUSHES, *PREFETCHES}  # none changes a value
_LOADS = {4: Opcode.MOV_R32_RM32, 8: Opcode.MOV_R64_RM64}
_STORES = {4: Opcode.MOV_RM32_R32, 8: Opcode.MOV_RM64_R64}
_SKIP_IF_RCX_IS_ZERO = b"\xe3"
_SHORT_CONDITIONS = range(0x70, 0x80)
_LOOPS = range(0xE0, 0xE4)


def whole_pages(size: int) -> int:
    return -(-size // PAGE_BYTES) * PAGE_BYTES


def _is_idle_loop(block: Block) -> bool:
    """It uses no memory, so counting its rounds would take longer than they do."""
    (start, _), (_, last) = block.instructions[0], block.instructions[-1]
    return last.target == start and not any(each.hooks for _, each in block.instructions)


class Copier:
    def __init__(self, code: Code, blocks: Blocks, patches: Patches, tallied: list[int]) -> None:
        """`tallied` has the address of the instruction before which each tally is added to."""
        self._code, self._blocks, self._patches = code, blocks, patches
        self._parts = {each.address for each in code.elf.symbols if b".cold" in each.name}
        counted = [start for start in blocks.by_address if self._is_counted(start)]
        compared = [address for address, each in code.instructions.items() if each.comparison]
        self.counters = range(PAGE_BYTES // 2, PAGE_BYTES // 2 + len(counted))
        first = -(-self.counters.stop // 16) * 16
        self.comparisons = range(first, first + 16 * len(compared), 16)
        first = whole_pages(self.comparisons.stop)
        self.tallies = range(first, first + 8 * len(tallied), 8)
        self._counter_of = dict(zip(counted, self.counters, strict=True))
        self._comparison_of = dict(zip(compared, self.comparisons, strict=True))
        self._tally_of = dict(zip(tallied, self.tallies, strict=True))
        self.code_start = whole_pages(self.tallies.stop)
        self.out = Assembler(self.code_start)
        self._hooks = HookWriter(self.out)
        self.copies: dict[int, int] = {}  # the position of each instruction
        self._branches: list[tuple[int, int]] = []  # a field, and the address that it leads to
        self._tail_branches: list[tuple[int, int, int, int]] = []
        self.places: list[tuple[int, int]] = []  # positions in order, each with its address
        self._add_lookup()
        self._add_all()

    def _is_counted(self, start: int) -> bool:
        """The block after a call runs as often as the one before it."""
        blocks = self._blocks
        is_padding = all(each.is_padding for _, each in blocks.by_address[start].instructions)
        return not (blocks.is_only_returned_to(start) or is_padding)

    def _add_lookup(self) -> None:
        """A computed jump pushes its destination and calls this, which returns to its copy."""
        out = self.out
        result, destination = (Memory(Register.RSP, displacement=each) for each in (16, 24))
        out.add(push(Register.RAX) + push(Register.RCX) + SAVE_FLAGS)
        out.add(encoded(Opcode.MOV_R64_RM64, Register.RCX, destination))
        out.add(encoded(Opcode.MOV_RM64_R64, result, Register.RCX))
        out.with_field(Opcode.SUB_R64_RM64, FIELDS["text_address"], Register.RCX)
        out.add(encoded(Opcode.CMP_RM64_IMM32, Register.RCX, constant=len(self._code.text)))
        exits = [out.branch(b"\x0f\x83")]  # jae
        out.add(encoded(Opcode.SHL_RM64_IMM8, Register.RCX, constant=2))
        out.with_field(Opcode.ADD_R64_RM64, FIELDS["copies_address"], Register.RCX)
        out.add(encoded(Opcode.MOV_R32_RM32, Register.ECX, Memory(Register.RCX)))
        out.add(encoded(Opcode.TEST_RM32_R32, Register.ECX, Register.ECX))
        exits.append(out.branch(b"\x0f\x84"))  # je
        out.with_field(Opcode.ADD_R64_RM64, FIELDS["own_address"], Register.RCX)
        out.add(encoded(Opcode.MOV_RM64_R64, result, Register.RCX))
        for field in exits:
            out.aim(field, len(out.code))
        out.add(RESTORE_FLAGS + pop(Register.RCX) + pop(Register.RAX))
        out.add(encoded(Opcode.RETNQ_IMM16, constant=RED_ZONE_BYTES + 8))

    def _add_all(self) -> None:
        out, starts = self.out, list(self._blocks.by_address)
        for block, following in zip(
            self._blocks.by_address.values(), [*starts[1:], None], strict=False
        ):
            self._add_block(block)
            goes_on = block.instructions[-1][1].flow in (Flow.NEXT, Flow.BRANCH)
            if goes_on and block.end != following:
                self._branch(JUMP, block.end)
        self.places = [(position, address) for address, position in self.copies.items()]
        for field, address, target, live in self._tail_branches:
            self.places.append((len(out.code), address))
            out.aim(field, len(out.code))
            self._note_tail_call(address, target, live)
            self._branch(JUMP, target)
        self.places += self._hooks.add_calls()
        for field, target in self._branches:
            if target in self.copies:
                out.aim(field, self.copies[target])
            else:
                out.aim_at_library(field, target)

    def _branch(self, opcode: bytes, target: int) -> None:
        self._branches.append((self.out.branch(opcode), target))

    def _add_block(self, block: Block) -> None:
        out, masks = self.out, block.live_before_each()
        counter = self._counter_of.get(block.instructions[0][0])
        only_marks = all(mask & FLAGS for mask in masks) or _is_idle_loop(block)
        for (address, instruction), live in zip(block.instructions, masks, strict=True):
            self.copies[address] = len(out.code)
            if counter and only_marks:
                out.with_field_and_byte(Opcode.MOV_RM8_IMM8, counter, 1)
                counter = None
            elif counter and not live & FLAGS:
                out.with_field(Opcode.INC_RM8, counter)
                counter = None
            if address in self._tally_of:
                self._add_to_tally(self._tally_of[address], live)
            for hook in instruction.hooks:
                self._hooks.add_test(hook, address, live)
            if instruction.comparison:
                self._keep_operands(instruction.comparison, self._comparison_of[address], live)
            self._add_instruction(address, instruction, live)

    def _add_to_tally(self, tally: int, live: int) -> None:
        out = self.out
        if not live & FLAGS:
            out.with_field(Opcode.INC_RM64, tally)
            return
        out.add(SKIP_RED_ZONE + push(Register.RAX))
        out.with_field(Opcode.MOV_R64_RM64, tally, Register.RAX)
        out.load_address(Register.RAX, Memory(Register.RAX, displacement=1))
        out.with_field(Opcode.MOV_RM64_R64, tally, after=Register.RAX)
        out.add(pop(Register.RAX) + LEAVE_RED_ZONE)

    def _keep_operands(self, comparison: Comparison, position: int, live: int) -> None:
        out, size, spare = self.out, comparison.size, free_register(live)
        unset = C.FEEDBACK_UNSET
        _COMPARISON.pack_into(out.code, position, unset, unset, comparison.constant)
        if not spare and any(isinstance(each, Memory) for each in comparison.operands):
            return
        for number, operand in enumerate(comparison.operands):
            if isinstance(operand, Memory):
                assert spare
                out.with_operand(_LOADS[size], operand, narrowed(spare, size))
                operand = narrowed(spare, size)
            out.with_field(_STORES[size], position + 8 * number, after=operand)

    def _add_instruction(self, address: int, instruction: Instruction, live: int) -> None:
        flow, target = instruction.flow, instruction.target
        if flow is Flow.CALL and address in self._patches.kept:
            self.out.jump_to_library(address)
        elif flow is Flow.CALL:
            self._imitate_call(address, instruction, live)
        elif target is not None:
            self._add_branch(address, instruction, target, live)
        elif instruction.destination is not None:
            self._add_computed_jump(address, instruction, instruction.destination, live)
        elif instruction.mnemonic not in _LEFT_OUT:
            self._add_as_it_is(instruction)

    def _add_as_it_is(self, instruction: Instruction) -> None:
        out, code = self.out, instruction.code
        if instruction.mnemonic == Mnemonic.SYSCALL:  # the hook clears rcx if it has made the call
            out.add(_SKIP_IF_RCX_IS_ZERO + bytes([len(code)]))
        out.add(code)
        if instruction.refers_to is not None:
            field = len(out.code) - len(code) + instruction.displacement_at
            out.aim_at_library(field, instruction.refers_to, len(out.code) - field - 4)

    def _is_tail_call(self, address: int, target: int) -> bool:
        code = self._code
        if target not in code.function_starts and code.pointer_of_stub(target) is None:
            return False
        function = code.function_at(address)
        is_inside = (function and target in function) or code.elf.is_among_stubs(address)
        return not is_inside

    def _note_tail_call(self, address: int, target: int, live: int) -> None:
        """A function that ends by jumping to another leaves no trace on the stack."""
        kind = C.HOOK_COLD_PART if target in self._parts else C.HOOK_TAIL_CALL
        hook = Hook(described(kind), Test.TAIL_CALL)
        if pointer := self._code.pointer_of_stub(target):
            hook = hook._replace(value=Memory(Register.RIP, displacement=pointer))
        else:
            hook = hook._replace(address=Memory(Register.RIP, displacement=target))
        self._hooks.add_test(hook, address, live)

    def _add_branch(self, address: int, instruction: Instruction, target: int, live: int) -> None:
        out, code = self.out, instruction.code
        is_tail_call = self._is_tail_call(address, target)
        if instruction.flow is Flow.JUMP:
            if is_tail_call:
                self._note_tail_call(address, target, live)
            self._branch(JUMP, target)
            return
        is_near = len(code) >= 6 and code[-6] in (0x0F, 0xC7)
        if is_near:
            opcode = code[-6:-4]
        elif code[-2] in _SHORT_CONDITIONS:
            opcode = bytes([0x0F, code[-2] + 0x10])
        else:
            assert code[-2] in _LOOPS
            opcode = code[:-1] + b"\x02\xeb\x05" + JUMP  # these reach only the next few bytes
        if is_tail_call:
            self._tail_branches.append((out.branch(opcode), address, target, live))
        else:
            self._branch(opcode, target)

    def _try_reading(self, destination: Operand | None, live: int) -> None:
        """A wild pointer must fault before the stack is moved, or that could not be unwound."""
        if isinstance(destination, Memory) and (spare := free_register(live)):
            self.out.with_operand(Opcode.MOV_R64_RM64, destination, spare)

    def _add_computed_jump(
        self, address: int, instruction: Instruction, destination: Operand, live: int
    ) -> None:
        out = self.out
        self._try_reading(destination, live)
        if not self._code.elf.is_among_stubs(address):
            hook = Hook(described(C.HOOK_TAIL_CALL), Test.TAIL_CALL, value=destination)
            self._hooks.add_test(hook, address, live)
        if leaves_through_table(instruction):
            self._add_as_it_is(instruction)
            return
        out.add(SKIP_RED_ZONE)
        out.with_operand(Opcode.PUSH_RM64, destination, pushed=RED_ZONE_BYTES)
        out.branch(CALL, self.code_start)

    def _imitate_call(self, address: int, instruction: Instruction, live: int) -> None:
        """It begins with a real call, or the processor would mispredict every later return."""
        out = self.out
        self._try_reading(instruction.destination, live)
        out.branch(CALL, len(out.code) + 6)
        out.add(bytes([C.TRAP_BYTE]) + push(Register.RAX))
        after = Memory(Register.RIP, displacement=address + len(instruction.code))
        out.load_address(Register.RAX, after)
        out.add(encoded(Opcode.MOV_RM64_R64, Memory(Register.RSP, displacement=8), Register.RAX))
        out.add(pop(Register.RAX))
        if instruction.destination is not None:
            out.with_operand(Opcode.JMP_RM64, instruction.destination, pushed=8)
        elif instruction.target is not None:
            self._branch(JUMP, instruction.target)
