"""Lists what a library's code holds, whether it runs or not: its flushes, fences, stores and calls.

A trace shows only the code that ran. `crashtest mutate` and `--coverage` also report the rest.
"""

import bisect
import re
from collections.abc import Iterator
from typing import NamedTuple

import iced_x86 as iced

from crashtest.base.records import C, unpack
from crashtest.building.elf import Elf
from crashtest.building.translating.blocks import Blocks
from crashtest.building.translating.copier import tallied
from crashtest.building.translating.discovery import Code
from crashtest.building.translating.instructions import (
    FLUSHES,
    STREAMS,
    Flow,
    Instruction,
    Test,
)

_EVENTS_OF_HOOKS = {
    **dict.fromkeys((C.HOOK_CLWB, C.HOOK_CLFLUSH), C.EVENT_CLWB),
    C.HOOK_FENCE: C.EVENT_FENCE,
    **dict.fromkeys((C.HOOK_STORE, C.HOOK_UPDATE, C.HOOK_STREAM, C.HOOK_LOCKED), C.EVENT_STORE),
    **dict.fromkeys((C.HOOK_STRING_MOVE, C.HOOK_STRING_STORE), C.EVENT_STORE),
}
_BOTH = (C.EVENT_CLWB, C.EVENT_FENCE)
_EVENTS_OF_IMPORTS = (
    (rb"msync|pmem_msync|fsync|fdatasync|pmem_(deep_)?flush|pmem_\w+_nodrain", (C.EVENT_CLWB,)),
    (rb"pmem_(deep_)?drain", (C.EVENT_FENCE,)),
    (rb"pmem_(deep_)?persist|pmem_mem(cpy|move|set)(_persist)?", _BOTH),
    (rb"mem(cpy|move|set)", (C.EVENT_STORE,)),
)
# Bytes that each flush and each non-temporal store has, as does much else.
_FLUSH = rb"\x0f\xae[\x30-\x3f\x70-\x7f\xb0-\xbf]"
_STREAM = rb"\x0f[\xc3\xe7\x2b]|(?:\xc5.|\xc4..|\x62...)[\xe7\x2b]|\x0f\x38[\xf8\xf9]"


class Use(NamedTuple):
    """An instruction that makes an event, or else calls a function of the same library."""

    frame: int  # its address as a call path has it
    function: int  # the start of the one that it is in
    event: int | None
    callee: int | None = None


def _pointer_behind(code: Code, instruction: Instruction) -> int | None:
    """The pointer through which a call or a jump leaves the library, perhaps by way of a stub."""
    if instruction.target is not None:
        return code.pointer_of_stub(instruction.target)
    return None if instruction.destination is None else instruction.refers_to


def uses_in(library: bytes) -> Iterator[Use]:
    code = Code(Elf(library))
    imports, starts = code.elf.imports(), [0, *sorted(code.function_starts)]
    for address, instruction in code.instructions.items():
        function = starts[bisect.bisect_right(starts, address) - 1]
        frame = address + (len(instruction.code) if instruction.flow is Flow.CALL else 1)
        for hook in instruction.hooks:
            event = _EVENTS_OF_HOOKS.get(unpack("struct hook", hook.description)[0].kind)
            if event and hook.test is not Test.GLOBAL:
                yield Use(frame, function, event)
        pointer = None if code.pointer_of_stub(address) else _pointer_behind(code, instruction)
        name, callee = imports.get(pointer or 0, (b"", instruction.target))
        for pattern, events in _EVENTS_OF_IMPORTS if not callee else ():
            if re.fullmatch(pattern, name):
                yield from (Use(frame, function, event) for event in events)
        if callee in code.function_starts and callee != function:
            yield Use(frame, function, None, callee)


def tallied_in(library: bytes) -> list[list[int]]:
    code = Code(Elf(library))
    return tallied(code, Blocks(code))


def persisting_kinds(library: bytes) -> list[str]:
    """ "flush" if it has one, and "stream" if it has a non-temporal store. Only the functions that
    may have either are decoded, so a large program takes little time."""
    elf = Elf(library)
    start, text = elf.text()
    pattern = re.compile(b"%s|%s" % (_FLUSH, _STREAM), re.DOTALL)
    bounds = {each for part in elf.code_ranges() for each in (part.start, part.stop)}
    cuts = sorted({start, start + len(text), *bounds, *elf.unwound_starts()})
    places = {bisect.bisect_right(cuts, start + match.start()) for match in pattern.finditer(text)}
    found: set[int] = set()
    for place in places:
        piece = text[cuts[place - 1] - start : cuts[place] - start]
        if any(cuts[place - 1] in part for part in elf.code_ranges()):
            found.update(each.mnemonic for each in iced.Decoder(64, piece))
    kinds = {"flush": FLUSHES.keys(), "stream": STREAMS}
    return [kind for kind, mnemonics in kinds.items() if not found.isdisjoint(mnemonics)]
