"""Puts a translation together: the file from which the engine takes a library's copy.

    discovery.py   finds the instructions, and instructions.py says what each does
    blocks.py      finds the registers that added code may use
    patches.py     plans the jumps from the library's own code to the copy
    inventory.py   lists the stores, flushes and calls, and chooses the blocks that get a tally
    copier.py      writes the copy, and hooks.py the hooks in it

The file begins with a struct translation, which says what else it holds: see translation_records.h.
"""

import array
import gc
import itertools

from crashtest.base.records import pack
from crashtest.building.contents import Contents
from crashtest.building.elf import Elf
from crashtest.building.translating.blocks import Blocks
from crashtest.building.translating.copier import Copier, whole_pages
from crashtest.building.translating.discovery import Code
from crashtest.building.translating.inventory import blocks_near_the_heap, every_block, uses_in
from crashtest.building.translating.patches import Patches


def translate(library: bytes, tallies_all: bool) -> tuple[bytes, Contents]:
    """Millions of objects are made and none is dropped, so collecting would double the time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _translate(library, tallies_all)
    finally:
        if was_collecting:
            gc.enable()


def _contents(code: Code, blocks: Blocks, patches: Patches, tallies_all: bool) -> Contents:
    if not code.elf.sections_named(b".debug_line"):
        return Contents([], [], {})
    uses = uses_in(code, blocks)
    tallied = (
        every_block(code, blocks)
        if tallies_all
        else blocks_near_the_heap(code, blocks, patches, uses)
    )
    tally_of = {
        use.frame: number
        for number, group in enumerate(tallied)
        for address in group
        for use in uses.get(address, ())
    }
    return Contents([use for listed in uses.values() for use in listed], tallied, tally_of)


def _translate(library: bytes, tallies_all: bool) -> tuple[bytes, Contents]:
    code = Code(Elf(library))
    blocks = Blocks(code)
    patches = Patches(code, blocks, may_skip_blocks=not tallies_all)
    contents = _contents(code, blocks, patches, tallies_all)
    copier = Copier(code, blocks, patches, [group[0] for group in contents.tallied])
    text, distances_in_text = patches.patched_text(copier.copies)
    copies = array.array("I", bytes(4 * len(text)))
    for address, position in copier.copies.items():
        copies[address - code.start] = position
    places = ((position, address - code.start) for position, address in copier.places)
    tables = {
        "copies": copies.tobytes(),
        "places": array.array("I", itertools.chain.from_iterable(places)).tobytes(),
        "distances_in_code": array.array("I", copier.out.distances).tobytes(),
        "distances_in_text": array.array("I", distances_in_text).tobytes(),
        "text": bytes(text),
    }
    file = copier.out.code
    parts = {
        "counters": copier.counters,
        "comparisons": copier.comparisons,
        "tallies": copier.tallies,
        "code": range(copier.code_start, len(file)),
    }
    file += bytes(whole_pages(len(file)) - len(file))
    for name, table in tables.items():
        parts[name] = range(len(file), len(file) + len(table))
        file += table
    head = pack(
        "translation",
        text_start=code.start,
        vector_bytes=max((each.vector_bytes for each in code.instructions.values()), default=0),
        is_doubtful=code.is_doubtful,
        is_changeable=code.is_changeable,
        **{name: (part.start, part.stop - part.start) for name, part in parts.items()},
    )
    file[: len(head)] = head
    return bytes(file), contents
