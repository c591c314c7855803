"""Lists the flushes, fences, stores and calls in a built target, by disassembling it.

A trace shows only the code that ran. `crashtest mutate` also needs to report the flushes and fences
that no workload reached.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from crashtest.base.records import C
from crashtest.building.assembly.hook import Instruction
from crashtest.building.compiler import run_tool

_FUNCTION = re.compile(r"[0-9a-f]+ <(.+)>:")
_INSTRUCTION = re.compile(r"\s+([0-9a-f]+):\s+(.*)")
_CALL = re.compile(r"(?:addr32 )?(?:callq?|bl)\s.*<([^@+>]+)(?:@.*)?>")
_HOOK_CODE = re.compile(r"mov\s+(?:\$(0x[0-9a-f]+),%esi|w1, #(0x[0-9a-f]+))")
_BOTH = (C.EVENT_CLWB, C.EVENT_FENCE)
_LIBRARY_CALLS = (
    (
        re.compile(r"msync|pmem_msync|fsync|fdatasync|pmem_(deep_)?flush|pmem_\w+_nodrain"),
        (C.EVENT_CLWB,),
    ),
    (re.compile(r"pmem_(deep_)?drain"), (C.EVENT_FENCE,)),
    (re.compile(r"pmem_(deep_)?persist|pmem_mem(cpy|move|set)(_persist)?"), _BOTH),
    (re.compile(r"__tsan_(unaligned_)?(write|update)\w+|mem(cpy|move|set)"), (C.EVENT_STORE,)),
)


@dataclass
class Code:
    """What was found in the disassembled libraries.

    A place is given as a "frame", as in a trace: the library's number and the address to which a
    call returns.
    """

    events: list[tuple[int, int]] = field(default_factory=list)  # a kind of event, and where
    callers: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    function_at: dict[int, str] = field(default_factory=dict)

    def _add_call(self, callee: str, frame: int, function: str, hook_code: int) -> None:
        self.function_at[frame] = function
        self.callers[callee].append(frame)
        if callee == "__crashtest_persist":
            is_fence = hook_code % 256 == Instruction.FENCE
            self.events.append((C.EVENT_FENCE if is_fence else C.EVENT_CLWB, frame))
        for pattern, kinds in _LIBRARY_CALLS:
            self.events += [(kind, frame) for kind in kinds if pattern.fullmatch(callee)]

    def add_module(self, number: int, path: str) -> None:
        listing = run_tool(["objdump", "-d", "--no-show-raw-insn", path]).decode(errors="replace")
        function = callee = ""
        hook_code = 0
        for row in listing.splitlines():
            if named := _FUNCTION.fullmatch(row):
                function, callee = named[1], ""
            elif instruction := _INSTRUCTION.fullmatch(row):
                if callee:
                    frame = (number << C.LOCATION_BITS) + int(instruction[1], 16)
                    self._add_call(callee, frame, function, hook_code)
                call = _CALL.fullmatch(instruction[2])
                callee = call[1] if call else ""
                if code := _HOOK_CODE.match(instruction[2]):
                    hook_code = int(code[1] or code[2], 16)
