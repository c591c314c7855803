"""Gives a workload the habits of some real program: where its threads run, which of the adapter's
calls it prefers, how much of a large object it writes, and whether it looks at a recovered heap
before it changes it.

They are kept apart from what the steps do, so that shrinking can take each away on its own.
"""

import random

from crashtest.base.records import C
from crashtest.base.steps import LARGEST, Workload

_WHOLE_SHARE = 0.25


def _processors(steps: Workload, chance: random.Random) -> list[int]:
    """All on one, each thread on its own, or anywhere; and then perhaps moving within a step."""
    first = chance.randrange(C.PROCESSOR_COUNT)
    lot = chance.random()
    if lot < 0.25:
        return [first] * len(steps)
    if lot < 0.5:
        return [(first + step.thread) % C.PROCESSOR_COUNT for step in steps]
    count = C.PROCESSOR_COUNT if lot < 0.75 else LARGEST.processor + 1
    return [chance.randrange(count) for _ in steps]


def with_habits(steps: Workload, chance: random.Random, may_write_all: bool = True) -> Workload:
    plain_share = chance.choice((0, 0, 0.5, 1))
    whole_share = _WHOLE_SHARE if may_write_all else 0
    hasty = chance.randrange(2)
    return tuple(
        step._replace(
            processor=processor,
            whole=int(step.size > C.WHOLLY_WRITTEN_BYTES and chance.random() < whole_share),
            plain=int(chance.random() < plain_share),
            hasty=hasty,
        )
        for step, processor in zip(steps, _processors(steps, chance), strict=True)
    )
