"""Finds the instructions of a library, and tells them from any data that lies among them.

It follows the code from each function that the unwinder's tables or a symbol names. What is left
over, such as the cases of a switch, is code if all of it reads as code.
"""

import bisect
import re
from collections.abc import Iterable, Iterator

import iced_x86 as iced
from iced_x86 import Mnemonic, Register

from crashtest.building.elf import Elf
from crashtest.building.translating.instructions import (
    FALLS_THROUGH,
    Describer,
    Flow,
    Instruction,
)

_NO_COMPILERS = (Mnemonic.RETF, Mnemonic.IRETD, Mnemonic.INT1, Mnemonic.INVALID)
_ENDINGS = (Mnemonic.RET, Mnemonic.JMP, Mnemonic.UD2, Mnemonic.HLT)
_FILLERS = (Mnemonic.NOP, Mnemonic.INT3)


def _jumps_over(padding: list[iced.Instruction]) -> bool:
    """Long padding begins with a jump to its end, where there may be data."""
    return len(padding) > 1 and padding[0].near_branch_target == padding[-1].next_ip


class Code:
    def __init__(self, elf: Elf) -> None:
        self.elf = elf
        self.start, self.text = elf.text()
        self.instructions: dict[int, Instruction] = {}  # by address
        # Whether some code, or some access of memory, may have been left out.
        self.is_doubtful = self.is_changeable = elf.has_text_relocations or elf.has_writable_code
        self.is_code = bytearray(len(self.text))  # for each byte
        self.may_be_data: set[int] = set()  # instructions that are copied, and also left in place
        self._ranges = [] if elf.has_text_relocations else elf.code_ranges()
        self._decoder = iced.Decoder(64, self.text, ip=self.start)
        self._describer = Describer(elf)
        unwound = list(elf.unwound_functions())
        self._functions = [function for function, _ in unwound]
        self._function_starts = [function.start for function in self._functions]
        self._ends = {each.stop for each in (*self._functions, *self._ranges)}
        self._data = {each.address for each in elf.symbols if not each.is_function}
        self._in_pointers = set(elf.pointed_at())
        self._pointed_at = set(self._in_pointers)
        starts = self._inside([elf.entry, *self._function_starts, *elf.called_from_outside()])
        pads = self._inside(pad for _, listed in unwound for pad in listed)
        self._follow([*starts, *pads])
        for piece in list(self._pieces_left()):
            self._consider(piece)
        self.instructions = dict(sorted(self.instructions.items()))
        called = (each.target for each in self.instructions.values() if each.flow is Flow.CALL)
        self.function_starts = self.instructions.keys() & {*starts, *called}
        # Where code from elsewhere may come in, besides the places to which calls return.
        self.ways_in = self.instructions.keys() & {*starts, *pads, *self._pointed_at}

    def _inside(self, addresses: Iterable[int]) -> list[int]:
        return [each for each in addresses if each and any(each in part for part in self._ranges)]

    def function_at(self, address: int) -> range | None:
        place = bisect.bisect_right(self._function_starts, address)
        function = self._functions[place - 1] if place else None
        return function if function and address in function else None

    def pointer_of_stub(self, address: int) -> int | None:
        """If this is a stub of the linker's, the pointer through which it jumps to a function."""
        first = self.instructions.get(address)
        if first and first.mnemonic == Mnemonic.ENDBR64:
            first = self.instructions.get(address + len(first.code))
        is_stub = first and first.flow is Flow.COMPUTED_JUMP and self.elf.is_among_stubs(address)
        return first.refers_to if first and is_stub else None

    def _decoded_from(self, address: int) -> iced.Decoder:
        self._decoder.position, self._decoder.ip = address - self.start, address
        return self._decoder

    def _follow(self, waiting: list[int]) -> None:
        found, text, describe = self.instructions, self.text, self._describer.describe
        while waiting:
            first = address = waiting.pop()
            if address in found or not 0 <= address - self.start < len(text):
                continue
            decoder = self._decoded_from(address)
            for decoded in decoder:
                if decoded.is_invalid:
                    self.is_doubtful = True
                    break
                if decoded.segment_prefix == Register.GS:  # its base may be that of a heap
                    self.is_doubtful = True
                end = decoded.next_ip
                code = text[address - self.start : end - self.start]
                instruction = found[address] = describe(decoder, decoded, code)
                if instruction.target is not None:
                    waiting.append(instruction.target)
                elif instruction.refers_to is not None:
                    is_address = instruction.mnemonic == Mnemonic.LEA
                    (self._pointed_at if is_address else self._data).add(instruction.refers_to)
                address = end
                is_last = end in self._ends and instruction.flow is not Flow.BRANCH
                if instruction.flow not in FALLS_THROUGH or end in found or is_last:
                    break
            self.is_code[first - self.start : address - self.start] = b"\1" * (address - first)

    def _pieces_left(self) -> Iterator[range]:
        """They are cut wherever a function ends, or something refers to them."""
        cuts = sorted(self._ends | self._pointed_at | self._data)
        gaps = re.compile(b"\0+")
        for part in self._ranges:
            for gap in gaps.finditer(self.is_code, part.start - self.start, part.stop - self.start):
                start, stop = gap.start() + self.start, gap.end() + self.start
                inner = cuts[bisect.bisect_right(cuts, start) : bisect.bisect_left(cuts, stop)]
                yield from map(range, [start, *inner], [*inner, stop])

    def _read(self, piece: range) -> tuple[list[iced.Instruction], bool]:
        """Its instructions, for as long as they make sense; and whether they fill the piece."""
        read: list[iced.Instruction] = []
        for decoded in self._decoded_from(piece.start):
            is_odd = decoded.mnemonic in _NO_COMPILERS or (
                decoded.is_privileged and decoded.mnemonic != Mnemonic.HLT
            )
            offset, stop = decoded.ip - self.start, piece.stop - self.start
            if not any(self.text[offset : min(offset + 2, stop)]):
                return read, not any(self.text[offset:stop])
            if is_odd or decoded.next_ip > piece.stop:
                return read, False
            read.append(decoded)
            if decoded.next_ip == piece.stop:
                break
        return read, True

    def _add_as_either(self, addresses: list[int]) -> None:
        for address in addresses:
            decoder = self._decoded_from(address)
            decoded = decoder.decode()
            code = self.text[address - self.start : decoded.next_ip - self.start]
            self.instructions[address] = self._describer.describe(decoder, decoded, code)
            if not self.is_code[address - self.start]:
                self.may_be_data.add(address)

    def _consider(self, piece: range) -> None:
        read, is_whole = self._read(piece)
        addresses = [each.ip for each in read]
        meant = [each.mnemonic for each in read if each.mnemonic not in _FILLERS]
        if piece.start in self._data:
            self.is_doubtful |= is_whole and meant[-1:] == [Mnemonic.RET]
            return
        is_in_function = self.function_at(piece.start) is not None
        is_pointed_at = piece.start in self._pointed_at
        if is_pointed_at and not any(mnemonic in (*_ENDINGS, Mnemonic.CALL) for mnemonic in meant):
            # Only the label of a computed goto may run on into other code. If no pointer holds its
            # address, it could be a table just as well.
            if is_whole and is_in_function:
                is_label = piece.start in self._in_pointers
                (self._follow if is_label else self._add_as_either)(addresses)
        elif is_whole and meant == [Mnemonic.JMP] and _jumps_over(read):
            self._add_as_either(addresses)
        elif is_whole and (is_in_function or not meant or meant[-1] in (*_ENDINGS, Mnemonic.CALL)):
            if read and (not meant or meant[-1] in _ENDINGS or not is_in_function):
                self._ends.add(read[-1].next_ip)  # padding may have data behind it
            self._follow(addresses)
        elif (is_in_function and not is_pointed_at) or any(each in _ENDINGS for each in meant):
            self.is_doubtful = True
