"""Draws the sizes of objects. Most are small, and many lie where an allocator changes its ways."""

from crashtest.base.steps import LARGEST
from crashtest.workloads.drawing import Draw, one_of

LARGEST_USUAL_BYTES = 100 * 1024
_NUDGES = (-64, -16, -8, -1, 0, 0, 1)  # the first three leave room for a typical header
SIMPLEST_LARGE_BYTES = (1 << 17) + _NUDGES[0]


def _boundary_sizes() -> list[int]:
    """Sizes at which an allocator is likely to change size class.

    They lie around each power of two and each halfway point.
    """
    edges = [
        base << shift for shift in range(3, 17) for base in (1, 1, 3) if base << shift <= 98304
    ]
    return sorted(edge + nudge for edge in edges for nudge in _NUDGES if edge > -nudge)


_BOUNDARIES = _boundary_sizes()

# Each entry is as likely as the next. The plain ranges come first, from narrow to wide, so that a
# size keeps its value when Hypothesis shrinks the choice of range.
_BANDS = (
    *[range(1, 128 + 1)] * 6,
    *[range(1, 2048 + 1)] * 3,
    range(1, LARGEST_USUAL_BYTES + 1),
    *[[size for size in _BOUNDARIES if size <= 2049]] * 4,
    *[_BOUNDARIES] * 2,
)


def draw_usual_size(draw: Draw) -> int:
    return one_of(draw, _BANDS[draw.integer(0, len(_BANDS) - 1)])


def draw_large_size(draw: Draw, heap_size: int) -> int:
    """A size from 128 KiB to the heap's, which must be no less. Each doubling is as likely."""
    most = min(heap_size, LARGEST.size)
    power = 1 << draw.integer(17, most.bit_length() - 1)
    beyond = draw.integer(0, 15)  # in eighths; half of all sizes stay at the power of two
    return min(most, power + power * max(0, beyond - 8) // 8 + one_of(draw, _NUDGES))
