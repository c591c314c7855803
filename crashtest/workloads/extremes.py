"""Makes short workloads that go to the edge of what an allocator's adapter allows.

Chance seldom fills a transaction exactly, or asks for too much at the right moment. These
workloads do so on purpose. They are the search's first corpus: it tries them before its own
variations, and goes on from those that did something new.
"""

import itertools
from collections.abc import Iterator

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, Kind, Step
from crashtest.workloads.allocator_steps import Abilities

_SMALL = 16
_ROOT_BYTES = 8 * (LARGEST.refs + 1)
_SCALE = 16  # from one size to the next
_MOST_CALLS = 256
_PAST_A_BYTE = 260
_LARGEST_CHURNED = 32 * 1024
_SUBJECT = 1  # a label
_AFTERWARDS = (Step(size=_SMALL, repeat=2), Step(Kind.REOPEN), Step(Kind.FREE))


def _heads(abilities: Abilities) -> list[Step]:
    return [Step(kind) for kind in (Kind.TRANSACTION, Kind.ABORT) if abilities.allows(kind)]


def _scales(largest: int) -> list[int]:
    """Sizes of every order of magnitude, up to one of which the heap holds seven."""
    top = max(_SMALL, largest // 7)
    sizes = (5 * _SCALE**power for power in itertools.count(1))
    return [*itertools.takewhile(lambda size: 2 * size < top, sizes), top]


def _full_transactions(abilities: Abilities) -> Iterator[list[Step]]:
    """Each has as many calls of one kind as it may."""
    calls = min(abilities.max_calls, _MOST_CALLS)
    for head in _heads(abilities):
        for kind in (Kind.FREE, Kind.ALLOC, Kind.REPLACE):
            # Objects that hold others come first, so that no member has to wait for a slot.
            slots = Step(size=_SMALL, repeat=2 * calls)
            room = [Step(Kind.FREE, repeat=calls)] * (kind == Kind.ALLOC)
            member = Step(kind, 1 if kind == Kind.FREE else _SMALL, repeat=calls)
            yield [slots, *room, head, member._replace(stride=int(kind == Kind.REPLACE))]


def _refusals(abilities: Abilities, largest: int) -> Iterator[list[Step]]:
    """Each asks for more than is left, alone or after another call of the same transaction."""
    before = [Step(size=_ROOT_BYTES, label=_SUBJECT), Step(size=_SMALL)]
    kinds = [kind for kind in (Kind.REALLOC, Kind.REPLACE) if abilities.allows(kind)]
    for kind in kinds:
        greedy = Step(kind, largest, label=_SUBJECT)
        yield [*before, greedy]
        for head in _heads(abilities):
            yield [*before, head._replace(repeat=2), Step(Kind.FREE), greedy]


def _full_heaps(abilities: Abilities, largest: int) -> Iterator[list[Step]]:
    """A transaction frees an object, and then wants more room than there was before it."""
    size = min(largest, max(_SMALL, abilities.heap_size // 16))
    count = min(abilities.heap_size // size + 1, LARGEST.repeat)
    filling = Step(size=size, repeat=count, label=_SUBJECT)
    for head in _heads(abilities):
        yield [filling, head._replace(repeat=2), Step(Kind.FREE, label=_SUBJECT), Step(size=size)]


def _merges(size: int) -> Iterator[list[Step]]:
    """An object is freed between two holes. Their space is then wanted whole, or in its parts."""
    row = [Step(size=size, label=label) for label in (1, 2, 3, 4)]
    frees = [Step(Kind.FREE, label=label) for label in (1, 3, 2)]
    yield [*row, *frees, Step(size=2 * size), Step(size=size)]
    yield [*row, frees[0], Step(size=size + size // 2), frees[2], Step(size=size)]


def _growth(size: int) -> list[Step]:
    """An object grows with a neighbour behind it, and shrinks again."""
    resized = (Step(Kind.REALLOC, each, label=_SUBJECT) for each in (2 * size, size // 2))
    return [Step(size=size, label=_SUBJECT), Step(size=size), *resized]


def _wide_tree() -> list[Step]:
    """Three levels below the root, so that a collector has hundreds of objects waiting."""
    refs = LARGEST.refs
    steps = []
    for born in range(refs + refs * refs):
        holder, slot = divmod(born, refs)
        # One number chooses both the holder, among the live objects by age, and its slot. Twice
        # no number gives the slot, and the new object goes above one of its siblings.
        places = range(holder, LARGEST.where, born + 1)
        where = next((each for each in places if each // C.SLOTS_PER_CHOICE % refs == slot), holder)
        steps.append(Step(size=_ROOT_BYTES, refs=refs, where=where))
    return [*steps, Step(size=_SMALL, repeat=refs**3)]


def _counts(scales: list[int]) -> Iterator[list[Step]]:
    """Each does one thing more often than a byte can count."""
    for size in (size for size in scales if size <= _LARGEST_CHURNED):
        yield [Step(size=size), Step(Kind.SCRATCH, size, repeat=_PAST_A_BYTE), Step(size=size)]
    yield [Step(size=_SMALL), Step(Kind.REOPEN, repeat=_PAST_A_BYTE)]


def extremes(abilities: Abilities, largest: int) -> Iterator[list[Step]]:
    """`largest` is the size of the largest object that the target may be asked for."""
    scales = _scales(largest)
    plans = itertools.chain(
        _full_transactions(abilities),
        _refusals(abilities, largest),
        _full_heaps(abilities, largest),
        map(_growth, scales * abilities.allows(Kind.REALLOC)),
        *map(_merges, scales),
        [_wide_tree()] * abilities.collector,
        _counts(scales),
    )
    return ([*plan, *_AFTERWARDS] for plan in plans)
