"""Plans what becomes of the library's own code, once it has a copy.

Each call stays where it is, and the copy jumps back to make it. So the stack holds only the
library's own addresses, and exceptions, longjmp, backtraces and the loader work as they always do.
Wherever the library's code can be entered, as at a function's start or after a call, a jump leads
to the copy. Every other instruction becomes a trap, on which the engine goes on in the copy.
"""

from iced_x86 import Mnemonic

from crashtest.base.records import C
from crashtest.building.translating.blocks import Blocks
from crashtest.building.translating.discovery import Code
from crashtest.building.translating.instructions import Flow

JUMP_BYTES, _HOP_BYTES = 5, 2
_HOP_REACH = 127
_FREE, _TAKEN = b"\1", b"\0"


class Patches:
    """With `may_skip_blocks`, a few instructions that need no hook may run where they are."""

    def __init__(self, code: Code, blocks: Blocks, may_skip_blocks: bool) -> None:
        self._code, self._blocks = code, blocks
        self._room = bytearray(code.is_code)
        self.kept: dict[int, int] = {}  # the instructions that stay, with their lengths
        self.left_in_place: set[int] = set()  # those of whole blocks that stay
        self.jumps: dict[int, int] = {}  # where each lies, and to which instruction it leads
        self.hops: dict[int, int] = {}  # short jumps to one of those, where there is no room for it
        orphans = filter(blocks.has_no_way_in, blocks.by_address)
        entries = code.ways_in | blocks.return_places
        entries |= {start for start in orphans if not code.instructions[start].is_padding}
        entries -= code.may_be_data
        self._entries = entries
        led = [each for each in sorted(entries) if not (may_skip_blocks and self._keep_block(each))]
        for entry in led:
            self._take(entry, 1)
        for address, instruction in code.instructions.items():
            if instruction.flow is Flow.CALL and self._take(address, len(instruction.code)):
                self.kept[address] = len(instruction.code)
        cramped = [entry for entry in led if not self._jump_at(entry)]
        has_second_byte = {entry for entry in cramped if self._take(entry + 1, 1)}
        for entry in cramped:
            if not (entry in has_second_byte and self._hop_at(entry)):
                self._push_call_aside(entry, _HOP_BYTES if entry in has_second_byte else 1)

    def _take(self, address: int, size: int) -> bool:
        offset = address - self._code.start
        is_free = self._room[offset : offset + size] == _FREE * size
        if is_free:
            self._room[offset : offset + size] = _TAKEN * size
        return is_free

    def _give_back(self, address: int, size: int) -> None:
        offset = address - self._code.start
        self._room[offset : offset + size] = _FREE * size

    def _keep_block(self, entry: int) -> bool:
        """The way from one call to the next, or to the return, often needs no copy."""
        block = self._blocks.by_address[entry]
        is_cramped = any(entry + distance in self._entries for distance in range(1, JUMP_BYTES))
        is_counted = entry in self._blocks.targets or entry in self._code.ways_in
        if (
            block.instructions[-1][1].flow not in (Flow.CALL, Flow.RETURN)
            or any(each.hooks or each.comparison for _, each in block.instructions)
            or (is_counted and not is_cramped)
            or not self._take(entry, block.end - entry)
        ):
            return False
        self.kept.update((address, len(each.code)) for address, each in block.instructions)
        self.left_in_place.update(address for address, _ in block.instructions)
        return True

    def _jump_at(self, entry: int) -> bool:
        fits = self._take(entry + 1, JUMP_BYTES - 1)
        if fits:
            self.jumps[entry] = entry
        return fits

    def _hop_at(self, entry: int) -> bool:
        offset = entry + _HOP_BYTES - self._code.start
        reach = max(0, offset - _HOP_REACH), offset + _HOP_REACH + JUMP_BYTES
        hole = self._room.find(_FREE * JUMP_BYTES, *reach)
        if hole >= 0:
            self._take(hole + self._code.start, JUMP_BYTES)
            self.hops[entry] = hole + self._code.start
            self.jumps[hole + self._code.start] = entry
        return hole >= 0

    def _push_call_aside(self, entry: int, taken: int) -> None:
        """The copy then imitates that call. With no room even so, the entry stays a trap."""
        self._give_back(entry + 1, taken - 1)
        near = range(entry + 1, entry + JUMP_BYTES)
        call = next((each for each in near if each in self.kept or each in self._entries), None)
        if call in self.kept and call not in self._entries:
            self._give_back(call, self.kept.pop(call))
        if not self._jump_at(entry) and self._take(entry + 1, 1):
            self._hop_at(entry)

    def patched_text(self, copies: dict[int, int]) -> tuple[bytearray, list[int]]:
        """The library's new code, and the offsets in it of the distances to the copy.

        `copies` says where each instruction's copy lies in the translation.
        """
        code, start = self._code, self._code.start
        text, distances = bytearray(code.text), []

        def lead(field: int, address: int) -> None:
            distance = (copies[address] - field - 4) % (1 << 32)
            text[field - start : field - start + 4] = distance.to_bytes(4, "little")
            distances.append(field - start)

        for address, instruction in code.instructions.items():
            size = 0 if address in code.may_be_data else len(instruction.code)
            text[address - start : address - start + size] = bytes([C.TRAP_BYTE]) * size
        for address, size in self.kept.items():
            instruction = code.instructions[address]
            text[address - start : address - start + size] = instruction.code
            if instruction.mnemonic == Mnemonic.CALL and instruction.target in copies:
                lead(address + size - 4, instruction.target)
        for address, entry in self.jumps.items():
            text[address - start] = C.JUMP_BYTE
            lead(address + 1, entry)
        for address, jump in self.hops.items():
            distance = (jump - address - _HOP_BYTES) % 256
            text[address - start : address - start + _HOP_BYTES] = bytes([C.HOP_BYTE, distance])
        return text, distances
