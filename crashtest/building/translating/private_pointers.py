"""Finds the stores that are plainly to the stack or to a global variable, and so not to the heap.

A register is private while it holds an address that was computed from the stack pointer or the
instruction pointer. That is followed within a block. A register that calls preserve, such as a
frame pointer, is private all through a function that puts nothing else in it.
"""

import itertools

from iced_x86 import Mnemonic, Register

from crashtest.building.translating.blocks import Blocks
from crashtest.building.translating.discovery import Code
from crashtest.building.translating.instructions import Instruction

_ALWAYS = frozenset((Register.RSP, Register.RIP))
_PRESERVED = frozenset(
    (Register.RBX, Register.RBP, Register.R12, Register.R13, Register.R14, Register.R15)
)


def _private_throughout(instructions: list[Instruction]) -> frozenset[int]:
    origins = {
        (each.sets, each.derives_from)
        for each in instructions
        if each.sets != each.derives_from and each.mnemonic != Mnemonic.POP
    }
    private = {register for register, origin in origins if origin in _ALWAYS}
    others = {register for register, origin in origins if origin not in _ALWAYS}
    return _ALWAYS | (_PRESERVED & private) - others


def _base_of_destination(instruction: Instruction) -> int:
    """A string instruction stores through rdi."""
    addresses = (hook.address for hook in instruction.hooks if hook.address)
    return next((address.base for address in addresses), Register.RDI)


def with_private_destination(
    code: Code, blocks: Blocks, given_one: set[int], of_calls: dict[int, int]
) -> set[int]:
    """The addresses of the instructions that, if they store, do so through a private register.

    `given_one` has the places to which a call returns with a private pointer, such as to errno.
    `of_calls` has the register through which each call of a function such as memcpy stores.
    """
    found = set()
    for _, starts in itertools.groupby(blocks.by_address, code.function_at):
        own = [blocks.by_address[start].instructions for start in starts]
        throughout = _private_throughout([each for block in own for _, each in block])
        for block in own:
            private = set(throughout)
            if block[0][0] in given_one:
                private.add(Register.RAX)
            for address, instruction in block:
                if of_calls.get(address, _base_of_destination(instruction)) in private:
                    found.add(address)
                if instruction.derives_from in private:
                    private.add(instruction.sets)
                elif instruction.sets not in throughout:
                    private.discard(instruction.sets)
    return found
