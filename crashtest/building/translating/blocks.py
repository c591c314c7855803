"""Cuts code into blocks, and finds which registers and flags are live at each instruction.

A register is live if the code may still read what it holds. Added code can use any other without
saving it. Compilers and people keep values in any register across a call within one library, so
only calls that leave the library are trusted to follow the convention. Even those free just r11 and
the flags.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from iced_x86 import Mnemonic, Register

from crashtest.building.translating.discovery import Code
from crashtest.building.translating.instructions import (
    BIT_OF,
    EVERYTHING,
    FALLS_THROUGH,
    FLAGS,
    Flow,
    Instruction,
    Memory,
)

_FREE_AT_CALLS = FLAGS | BIT_OF[Register.R11]
_KEPT_AT_CALLS = EVERYTHING & ~_FREE_AT_CALLS
_STORE_TO_TOP = re.compile(rb"[\x48\x4c]\x89.\x24")  # mov [rsp], register


@dataclass(slots=True)
class Block:
    """Instructions that run one after another. Only the last can branch or call."""

    instructions: list[tuple[int, Instruction]] = field(default_factory=list)
    reads: int = 0  # before it overwrites them
    overwrites: int = 0
    successors: list[int] = field(default_factory=list)
    live_before: int = 0
    live_after: int = 0
    for_callers: int = 0  # what must be as it was when its function returns

    @property
    def end(self) -> int:
        address, last = self.instructions[-1]
        return address + len(last.code)

    @property
    def switches(self) -> bool:
        last = self.instructions[-1][1]
        return last.flow is Flow.COMPUTED_JUMP and not leaves_through_table(last)

    @property
    def jumps_by_returning(self) -> bool:
        """Whether it makes up its own return address, as a retpoline does."""
        if len(self.instructions) < 2 or self.instructions[-1][1].flow is not Flow.RETURN:
            return False
        before = self.instructions[-2][1]
        return before.mnemonic == Mnemonic.PUSH or bool(_STORE_TO_TOP.fullmatch(before.code))

    def live_before_each(self) -> list[int]:
        masks, live = [], self.live_after
        for _, instruction in reversed(self.instructions):
            live = live & ~instruction.overwrites | instruction.reads
            masks.append(live)
        return masks[::-1]


def leaves_through_table(instruction: Instruction) -> bool:
    """Whether it jumps through one pointer of the library's, as to an imported function."""
    destination = instruction.destination
    return isinstance(destination, Memory) and destination.base == Register.RIP


class Blocks:
    def __init__(self, code: Code) -> None:
        self._code = code
        self.by_address: dict[int, Block] = {}
        self.targets = {
            each.target for each in code.instructions.values()
        } & code.instructions.keys()
        self.return_places: set[int] = set()
        self.switching: dict[range | None, list[int]] = defaultdict(list)  # blocks, by function
        self._cut()
        self._link()
        self._predecessors: dict[int, list[int]] = defaultdict(list)
        for start, block in self.by_address.items():
            for successor in block.successors:
                self._predecessors[successor].append(start)
        self._spread(list(self.by_address))
        while needed := self._needed_after_returns():
            self._spread(needed)

    def _cut(self) -> None:
        starts, end, block = self.targets | self._code.ways_in, None, Block()
        is_padding = False
        for address, instruction in self._code.instructions.items():
            if address != end or address in starts or (is_padding and not instruction.is_padding):
                block = self.by_address[address] = Block()
                is_padding = instruction.is_padding and address not in starts
            block.instructions.append((address, instruction))
            block.reads |= instruction.reads & ~block.overwrites
            block.overwrites |= instruction.overwrites
            end = address + len(instruction.code) if instruction.flow is Flow.NEXT else None

    def _link(self) -> None:
        for start, block in self.by_address.items():
            address, last = block.instructions[-1]
            onward = [block.end] if last.flow in FALLS_THROUGH else []
            onward += [] if last.target is None else [last.target]
            block.successors = [each for each in onward if each in self.by_address]
            if last.flow is Flow.CALL:
                self.return_places.add(block.end)
            elif len(block.successors) < len(onward):
                block.live_after = _KEPT_AT_CALLS if last.is_padding else EVERYTHING
            if last.flow in (Flow.CALL, Flow.RETURN, Flow.COMPUTED_JUMP, Flow.END):
                block.live_after = EVERYTHING if block.jumps_by_returning else _KEPT_AT_CALLS
            if block.switches:
                self.switching[self._code.function_at(address)].append(start)
        self.return_places &= self.by_address.keys()
        self._cases: dict[range | None, list[int]] = defaultdict(list)
        for start in self.by_address if self.switching else ():
            self._cases[self._code.function_at(start)].append(start)
        in_parts = 0  # a part of a function may be listed as a function of its own
        for start in self._code.function_starts if self.switching else ():
            in_parts |= self._plainly_read(start, _FREE_AT_CALLS)
        for function, jumps in self.switching.items():
            used = in_parts  # such a jump may land anywhere in its function
            for case in map(self.by_address.__getitem__, self._cases[function]):
                used |= case.reads | case.overwrites & ~FLAGS
            for start in jumps:
                self.by_address[start].live_after |= used

    def _spread(self, waiting: list[int]) -> None:
        blocks = self.by_address
        while waiting:
            start = waiting.pop()
            block = blocks[start]
            live = block.live_after & ~block.overwrites | block.reads
            block.live_before = live
            for earlier in self._predecessors[start]:
                if live & ~blocks[earlier].live_after:
                    blocks[earlier].live_after |= live
                    waiting.append(earlier)

    def _onward_from(self, block: Block) -> list[int]:
        """It goes into a callee too, since that may return in its caller's place."""
        if block.switches:
            return self._cases[self._code.function_at(block.instructions[-1][0])]
        return block.successors

    def _plainly_read(self, start: int, mask: int) -> int:
        """Those of a mask that an instruction reads from here on, before any call."""
        read, waiting, seen = 0, [(start, mask)], set()
        while waiting:
            seen.add(place := waiting.pop())
            block = self.by_address[place[0]]
            read |= block.reads & place[1]
            left = place[1] & ~block.overwrites
            if left and block.instructions[-1][1].flow is not Flow.CALL:
                waiting += {(each, left) for each in block.successors} - seen
        return read

    def _wanted_of_callees(self) -> list[tuple[int, int]]:
        """Each callee, with what its caller reads after the call. A call through a pointer may
        be of any function, for the compiler can know which it is."""
        wanted, of_all = [], 0
        for block in self.by_address.values():
            last, after = block.instructions[-1][1], self.by_address.get(block.end)
            mask = after.live_before & _FREE_AT_CALLS if after and last.flow is Flow.CALL else 0
            if mask and last.target in self.by_address:
                wanted.append((last.target, mask))
            elif mask and last.target is None:
                of_all |= self._plainly_read(block.end, mask)
        return wanted + [(start, of_all) for start in self.by_address if of_all]

    def _needed_after_returns(self) -> list[int]:
        """Keep what a caller reads after its call alive in the callee. Gives the changed blocks."""
        waiting, changed = self._wanted_of_callees(), []
        while waiting:
            start, mask = waiting.pop()
            block = self.by_address[start]
            if not mask & ~block.for_callers:
                continue
            block.for_callers |= mask
            waiting += [(each, mask) for each in self._onward_from(block)]
            if block.instructions[-1][1].flow is Flow.RETURN or block.switches:
                block.live_after |= mask
                changed.append(start)
        return changed

    def is_only_returned_to(self, start: int) -> bool:
        return start in self.return_places and not (
            start in self.targets or start in self._code.ways_in
        )

    def has_no_way_in(self, start: int) -> bool:
        """Whether no instruction that does anything leads to this block."""
        earlier = (self.by_address[each].instructions for each in self._predecessors[start])
        is_only_padded = all(instruction.is_padding for each in earlier for _, instruction in each)
        return is_only_padded and start not in self.targets
