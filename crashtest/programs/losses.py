"""Chooses what a crash at one point loses. The losses that most often find a bug come first."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterator

from crashtest.programs.model import DATA, NAMES, SIZE, Loss, Piece

# What a crash loses wholesale, the most damaging first. Losing only the data leaves files of the
# right names and sizes, with the wrong bytes.
WORST = ((DATA, SIZE, NAMES), (DATA,))
MILDER = ((), (NAMES,), (DATA, SIZE))
_MOST_LISTED = 128
_MOST_CHOICES = 7
_MOST_TORN_UNITS = 64


def _single_units(piece: Piece) -> Iterator[Piece]:
    return (piece._replace(first_unit=n, end_unit=n + 1) for n in range(*piece[3:]))


def all_losses(pieces: list[Piece]) -> list[Loss] | None:
    """Every loss that the model allows, or None if they are too many to list."""
    choices: dict[object, list[Piece | None]] = defaultdict(lambda: [None])
    for piece in pieces:
        if piece.end_unit - piece.first_unit > _MOST_CHOICES or len(choices) > _MOST_CHOICES:
            return None
        for part in _single_units(piece) if piece.kind == DATA else [piece]:
            choices[part[1:] if part.kind == DATA else part].append(part)
    if math.prod(map(len, choices.values())) > _MOST_LISTED:
        return None
    return [frozenset(filter(None, chosen)) for chosen in itertools.product(*choices.values())]


def whole_loss(pieces: list[Piece], kinds: tuple[str, ...]) -> Loss:
    return frozenset(piece for piece in pieces if piece.kind in kinds)


def whole_losses(pieces: list[Piece]) -> list[Loss]:
    return list(dict.fromkeys(whole_loss(pieces, kinds) for kinds in (*WORST, *MILDER)))


def _torn(piece: Piece, chance: random.Random) -> list[Piece]:
    """A part of a write: its start, its end, or units at random."""
    count = piece.end_unit - piece.first_unit
    if count < 2:
        return [piece]
    cut = chance.randrange(piece.first_unit + 1, piece.end_unit)
    lot = chance.random()
    if lot < 0.7 or count > _MOST_TORN_UNITS:
        return [piece._replace(first_unit=cut) if lot < 0.4 else piece._replace(end_unit=cut)]
    return chance.sample(list(_single_units(piece)), chance.randrange(1, count))


def random_loss(pieces: list[Piece], chance: random.Random) -> Loss:
    """The pieces must be oldest first. A file is chosen evenly, however many pieces it has."""
    node = chance.choice(sorted({piece.node for piece in pieces}))
    own = [piece for piece in pieces if piece.node == node]
    one = own[-1 - int(len(own) * chance.random() ** 2)]
    lot = chance.random()
    if lot < 0.25:
        return frozenset([one])
    if lot < 0.45:
        return frozenset(_torn(one, chance))
    if lot < 0.55:
        return frozenset(piece for piece in own if piece.kind == one.kind)
    if lot < 0.62:
        return frozenset(piece for piece in pieces if piece.node not in (node, 0))
    if lot < 0.72:  # keep just one, and the earlier writes to its units
        return frozenset(piece for piece in own if piece.kind == one.kind and not _meet(piece, one))
    if lot < 0.8:
        return frozenset(piece for piece in own if piece >= one)
    share = chance.choice((0.5, 0.5, 0.2, 2 / (len(pieces) + 2)))
    lost = (piece for piece in pieces if chance.random() < share)
    tears = lot > 0.92
    return frozenset(
        part for piece in lost for part in (_torn(piece, chance) if tears else [piece])
    )


def _meet(piece: Piece, other: Piece) -> bool:
    overlap = piece.first_unit < other.end_unit and other.first_unit < piece.end_unit
    return piece == other or (overlap and piece < other)
