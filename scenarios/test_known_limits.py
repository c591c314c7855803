"""What the built-in designs do not promise must still be found, by searching."""

import re

import pytest
from known_limits import LIMITS


@pytest.mark.crash
@pytest.mark.parametrize(
    ("target", "fault", "broken", "cause"), LIMITS, ids=["-".join(limit[:3]) for limit in LIMITS]
)
def test_limit_is_found(crash, target, fault, broken, cause):
    violation = crash.find(target, fault, broken)
    assert re.search(cause, violation.cause)
    assert violation.steps <= 2
