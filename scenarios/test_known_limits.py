"""What the built-in designs do not promise must still be found, by searching."""

import re

import pytest

LIMITS = [
    # A crash between the allocation and the store that publishes it loses the object.
    ("undolog", "kill", "leak-free", "is allocated, but nothing reaches it"),
    ("undolog", "evict", "leak-free", "is allocated, but nothing reaches it"),
    # Its metadata changes in several stores, with no log.
    ("pointerish", "kill", "recovers", "ct_check says"),
    ("pointerish", "kill", "disjoint", "A further allocation"),
    ("pointerish", "kill", "leak-free", "is allocated, but nothing reaches it"),
    # It never flushes, so any of its lines may be lost.
    ("pointerish", "evict", "recovers", "ct_open returned|ct_check says"),
    ("pointerish", "evict", "durable", "The root should be"),
]


@pytest.mark.crash
@pytest.mark.parametrize(
    ("target", "fault", "broken", "cause"), LIMITS, ids=["-".join(limit[:3]) for limit in LIMITS]
)
def test_limit_is_found(crash, target, fault, broken, cause):
    violation = crash.find(target, fault, broken)
    assert re.search(cause, violation.cause)
    assert violation.steps <= 2
