"""Every promise of every built-in target."""

import pytest

from crashtest.catalog import built_in_paths, find_target

PROMISES = [(name, fault) for name in built_in_paths() for fault in find_target(name).promises]
PREBUILT_WORKLOADS = 2  # each of a prebuilt library's states costs a hundred times as much


@pytest.mark.crash
@pytest.mark.parametrize(("target", "fault"), PROMISES)
def test_promise_holds(crash, target, fault, pytestconfig):
    quick = pytestconfig.getoption("crash_profile") == "quick"
    slow = find_target(target).libs and fault != "restart"
    bounds = {"workloads": PREBUILT_WORKLOADS} if quick and slow else {}
    (result,) = crash.check(target, fault, **bounds)
    assert set(result.properties.values()) == {"held"}
    assert result.exhaustive or find_target(target).libs
