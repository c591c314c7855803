"""Describes a hook: a call to the engine's arch.S that reports one instruction.

The description is the same on every processor. Each rewriter turns it into its own assembly.
"""

from dataclasses import dataclass
from enum import IntEnum

_SIZE_UNIT = 256


class Instruction(IntEnum):
    """What kind of instruction a hook reports. The numbers must match those in arch.h."""

    CLWB = 0
    CLFLUSH = 1
    FENCE = 2
    STREAM = 3
    LOCKED = 4
    READ = 5
    UPDATE = 6
    PAUSE = 7
    UNKNOWN = 8
    ANYWHERE = 9
    GAP_READ = 10
    GAP_UPDATE = 11
    REPEATED_READ = 12
    REPEATED_WRITE = 13
    GAP_WRITE = 14


@dataclass(frozen=True)
class Hook:
    instruction: Instruction
    operand: str = ""
    size: int = 0

    @property
    def code(self) -> int:
        return self.instruction + self.size * _SIZE_UNIT

    @property
    def entry(self) -> str:
        if self.instruction <= Instruction.FENCE:
            return "__crashtest_persist"
        is_gap = self.instruction >= Instruction.GAP_READ
        return "__crashtest_gap" if is_gap else "__crashtest_access"
