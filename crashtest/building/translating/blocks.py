"""Cuts code into blocks, and finds which registers and flags are live at each instruction.

A register is live if the code may still read what it holds. Added code can use any other without
saving it. Compilers and people keep values in any register across a call within one library, so
only calls that leave the library are trusted to follow the convention. Even those free just r11 and
the flags.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from iced_x86 import Register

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


@dataclass(slots=True)
class Block:
    """Instructions that run one after another. Only the last can branch or call."""

    instructions: list[tuple[int, Instruction]] = field(default_factory=list)
    reads: int = 0  # before it overwrites them
    overwrites: int = 0
    successors: list[int] = field(default_factory=list)
    live_before: int = 0
    live_after: int = 0

    @property
    def end(self) -> int:
        address, last = self.instructions[-1]
        return address + len(last.code)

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
                block.live_after = _KEPT_AT_CALLS
            if last.flow is Flow.COMPUTED_JUMP and not leaves_through_table(last):
                self.switching[self._code.function_at(address)].append(start)
        self.return_places &= self.by_address.keys()
        self._cases: dict[range | None, list[int]] = defaultdict(list)
        for start in self.by_address if self.switching else ():
            self._cases[self._code.function_at(start)].append(start)
        for function, jumps in self.switching.items():
            used = 0  # such a jump may land anywhere in its function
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

    def _returns_from(self, start: int) -> list[int]:
        seen, waiting = {start}, [start]
        while waiting:
            block = self.by_address[waiting.pop()]
            address, last = block.instructions[-1]
            onward = block.successors
            if last.flow is Flow.COMPUTED_JUMP and not leaves_through_table(last):
                onward = self._cases[self._code.function_at(address)]
            elif last.flow is Flow.CALL:  # its own callee is seen to once this has spread
                onward = [each for each in onward if each == block.end]
            waiting += [each for each in onward if each not in seen]
            seen.update(onward)
        return [
            each for each in seen if self.by_address[each].instructions[-1][1].flow is Flow.RETURN
        ]

    def _needed_after_returns(self) -> list[int]:
        """Keep what a caller reads after its call alive in the callee. Gives the changed blocks."""
        wanted: dict[int, int] = defaultdict(int)
        for block in self.by_address.values():
            last = block.instructions[-1][1]
            if last.flow is Flow.CALL and last.target in self.by_address:
                after = self.by_address.get(block.end)
                wanted[last.target] |= after.live_before & _FREE_AT_CALLS if after else 0
        changed = []
        for callee, mask in wanted.items():
            for start in self._returns_from(callee) if mask else ():
                if mask & ~self.by_address[start].live_after:
                    self.by_address[start].live_after |= mask
                    changed.append(start)
        return changed

    def has_no_way_in(self, start: int) -> bool:
        """Whether no instruction that does anything leads to this block."""
        earlier = (self.by_address[each].instructions for each in self._predecessors[start])
        is_only_padded = all(instruction.is_padding for each in earlier for _, instruction in each)
        return is_only_padded and start not in self.targets
