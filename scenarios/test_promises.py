"""Every promise of every built-in target."""

import re

import pytest

from crashtest.config.catalog import built_in_paths, find_target

PROMISES = [(name, fault) for name in built_in_paths() for fault in find_target(name).promises]
PAST_THE_BUDGET = {("undolog-tx", "tear")}  # at a few points it tells over 4,096 images apart
LIBRARY_BUG = r"died of SIGSEGV \(segmentation fault\) at libpmemobj"
PREBUILT_WORKLOADS = 2  # each of a prebuilt library's states costs a hundred times as much
DISK_WORKLOADS = 2  # each size that a growing file can be left with has its own recoveries


@pytest.mark.crash
@pytest.mark.parametrize(("target", "fault"), PROMISES)
def test_promise_holds(crash, target, fault, pytestconfig):
    quick = pytestconfig.getoption("crash_profile") == "quick"
    slow = find_target(target).libs and fault != "restart"
    bounds = {"workloads": PREBUILT_WORKLOADS} if quick and slow else {}
    bounds |= {"workloads": DISK_WORKLOADS} if quick and fault == "disk" else {}
    try:
        (result,) = crash.check(target, fault, failures=1, **bounds)
    except pytest.fail.Exception as failure:
        if slow and re.search(LIBRARY_BUG, " ".join(str(failure).split())):
            pytest.xfail("libpmemobj's own bug, which targets/pmemobj/README.md describes")
        raise
    assert set(result.properties.values()) == {"held"}
    if quick and (target, fault) not in PAST_THE_BUDGET and not find_target(target).libs:
        assert result.exhaustive
