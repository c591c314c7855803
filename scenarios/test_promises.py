"""Every promise of every built-in target."""

import pytest

from crashtest.catalog import built_in_paths, find_target

PROMISES = [(name, fault) for name in built_in_paths() for fault in find_target(name).promises]


@pytest.mark.crash
@pytest.mark.parametrize(("target", "fault"), PROMISES)
def test_promise_holds(crash, target, fault):
    (result,) = crash.check(target, fault)
    assert set(result.properties.values()) == {"held"}
