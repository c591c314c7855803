"""What a library's code holds, as plain data. The translator lists it, and it is cached as JSON."""

import json
from typing import NamedTuple


class Use(NamedTuple):
    """An instruction that makes an event, or else calls a function of the same library."""

    frame: int  # its address as a call path has it
    function: int  # the start of the one that it is in
    event: int | None
    callee: int | None = None
    is_private: bool = False  # it stores to the stack or to a global variable


class Contents(NamedTuple):
    """It is empty for a library that has no source lines."""

    uses: list[Use]
    tallied: list[list[int]]  # for each tally, the addresses of the instructions that it counts
    tally_of: dict[int, int]  # the number of a use's tally, if it has one, by its frame

    def encode(self) -> bytes:
        return json.dumps([self.uses, self.tallied, list(self.tally_of.items())]).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Contents":
        uses, tallied, tally_of = json.loads(data)
        return cls([Use(*use) for use in uses], tallied, dict(tally_of))
