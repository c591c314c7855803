"""Lists what a library's code holds, whether it runs or not: its flushes, fences, stores and calls.

A trace shows only the code that ran. Summaries, `crashtest mutate` and `--coverage` also report
the rest, so this also chooses the blocks whose runs are tallied.
"""

import bisect
import functools
import re
from collections import defaultdict

import iced_x86 as iced

from crashtest.base.records import C, unpack
from crashtest.building.contents import Use
from crashtest.building.elf import Elf
from crashtest.building.translating.blocks import Blocks
from crashtest.building.translating.discovery import Code
from crashtest.building.translating.instructions import (
    FLUSHES,
    STREAMS,
    Flow,
    Instruction,
    Test,
)
from crashtest.building.translating.patches import Patches
from crashtest.building.translating.private_pointers import with_private_destination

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
)
# The intercepted functions that can write to the heap, and the register that says where. One that
# writes to a file has none.
_WRITERS = (
    (rb"mem(p?cpy|move|set)|(explicit_)?bzero|st[rp]n?cpy|strn?cat", iced.Register.RDI),
    (rb"v?sn?printf|qsort", iced.Register.RDI),
    (rb"bcopy|p?read(64)?", iced.Register.RSI),
    (rb"p?readv(64)?(v?2)?", iced.Register.NONE),  # it is told through a list
    (rb"p?writev?(64)?(v?2)?|v?dprintf|sendfile(64)?|copy_file_range|splice", iced.Register.NONE),
)
_RETURN_PRIVATE_POINTERS = (b"__errno_location", b"__tls_get_addr")
# Bytes that each flush and each non-temporal store has, as does much else.
_FLUSH = rb"\x0f\xae[\x30-\x3f\x70-\x7f\xb0-\xbf]"
_STREAM = rb"\x0f[\xc3\xe7\x2b]|(?:\xc5.|\xc4..|\x62...)[\xe7\x2b]|\x0f\x38[\xf8\xf9]"


def _pointer_behind(code: Code, instruction: Instruction) -> int | None:
    """The pointer through which a call or a jump leaves the library, perhaps by way of a stub."""
    if instruction.target is not None:
        return code.pointer_of_stub(instruction.target)
    return None if instruction.destination is None else instruction.refers_to


def uses_in(code: Code, blocks: Blocks) -> dict[int, list[Use]]:
    """By the address of their instruction."""
    imports, starts = code.elf.imports(), [0, *sorted(code.function_starts)]
    uses: dict[int, list[Use]] = defaultdict(list)
    given_private, destinations = set(), {}
    for address, instruction in code.instructions.items():
        if not instruction.hooks and instruction.flow is Flow.NEXT:
            continue
        function = starts[bisect.bisect_right(starts, address) - 1]
        frame = address + (len(instruction.code) if instruction.flow is Flow.CALL else 1)
        hooks = (hook for hook in instruction.hooks if hook.test is not Test.GLOBAL)
        events = [_event_of_hook(hook.description) for hook in hooks]
        pointer = None if code.pointer_of_stub(address) else _pointer_behind(code, instruction)
        name, callee = imports.get(pointer or 0, (b"", instruction.target))
        if not callee:
            events += _events_of_import(name)
            if (register := destination_of_writer(name)) is not None:
                events.append(C.EVENT_STORE)
                destinations[address] = register
        if name in _RETURN_PRIVATE_POINTERS:
            given_private.add(frame)
        for event in filter(None, events):
            uses[address].append(Use(frame, function, event))
        if callee in code.function_starts and callee != function:
            uses[address].append(Use(frame, function, None, callee))
    for address in uses.keys() & with_private_destination(
        code, blocks, given_private, destinations
    ):
        uses[address] = [
            use._replace(is_private=use.event == C.EVENT_STORE) for use in uses[address]
        ]
    return uses


@functools.cache
def _event_of_hook(description: bytes) -> int | None:
    return _EVENTS_OF_HOOKS.get(unpack("struct hook", description)[0].kind)


@functools.cache
def _events_of_import(name: bytes) -> list[int]:
    matches = (events for pattern, events in _EVENTS_OF_IMPORTS if re.fullmatch(pattern, name))
    return [event for events in matches for event in events]


@functools.cache
def destination_of_writer(name: bytes) -> int | None:
    """It is None if the function is no writer. `_FORTIFY_SOURCE` has its own name for some."""
    plain = re.sub(rb"^__(\w+)_chk$", rb"\1", name)
    return next((register for pattern, register in _WRITERS if re.fullmatch(pattern, plain)), None)


def _may_touch_the_heap(uses: dict[int, list[Use]]) -> set[int]:
    """The flushes, the fences, the stores that may be to the heap, and the calls of those."""
    calls, waiting, found = defaultdict(list), [], set()
    for address, listed in uses.items():
        for use in listed:
            if use.callee:
                calls[use.callee].append((address, use.function))
            elif not use.is_private:
                waiting.append((address, use.function))
    while waiting:
        address, function = waiting.pop()
        found.add(address)
        waiting += calls.pop(function, ())
    return found


def every_block(code: Code, blocks: Blocks) -> list[list[int]]:
    """For each tally, the instructions that it counts. A switch may land inside a block."""
    groups = []
    for start, block in blocks.by_address.items():
        addresses = [address for address, each in block.instructions if not each.is_padding]
        if code.function_at(start) in blocks.switching:
            groups += [[address] for address in addresses]
        elif addresses:
            groups.append(addresses)
    return groups


def blocks_near_the_heap(
    code: Code, blocks: Blocks, patches: Patches, uses: dict[int, list[Use]]
) -> list[list[int]]:
    """As `every_block`, but so few that a run is hardly slower for them.

    What follows a call shares the call's tally. A block that may run outside the copy has none.
    """
    joined: list[list[int]] = []
    for group in every_block(code, blocks):
        first = group[0]
        follows = (
            blocks.is_only_returned_to(first) and code.function_at(first) not in blocks.switching
        )
        if follows and joined:
            joined[-1] += group
        else:
            joined.append(group)
    wanted = _may_touch_the_heap(uses)
    return [
        group
        for group in joined
        if not wanted.isdisjoint(group) and group[0] not in patches.left_in_place
    ]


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
