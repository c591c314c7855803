"""Every promise of every built-in target. `--crash-profile thorough` checks far more of each."""

from dataclasses import replace

import library_bug
import pytest

from crashtest.base.vocabulary import FAULTS
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.pytest_support.fixture import PROFILES, parse_seed_option

PROMISES = [(name, fault) for name in built_in_paths() for fault in find_target(name).promises]
PAST_THE_BUDGET = {("undolog-tx", "tear")}  # at a few points it tells over 4,096 images apart
WORKLOADS = 2  # after the survey; each fault gets other ones
# A state of libpmemobj costs a hundred times as much, so it gets little more than a pass needs.
SLOW_BOUNDS = {"workloads": 1, "steps": 1, "crashes": 1}
SLOW_SURVEY_ROUNDS = 1
DISK_WORKLOADS = 1  # each size that a growing file can be left with has its own recoveries


def quick_bounds(fault, slow, seed):
    bounds = (
        SLOW_BOUNDS if slow else {"workloads": DISK_WORKLOADS if fault == "disk" else WORKLOADS}
    )
    is_number = isinstance(seed, int)  # and not a failure to replay
    return bounds | ({"seed": seed + FAULTS.index(fault)} if is_number else {})


@pytest.mark.crash
@pytest.mark.parametrize(("target", "fault"), PROMISES)
def test_promise_holds(crash, target, fault, pytestconfig, monkeypatch):
    quick = pytestconfig.getoption("crash_profile") == "quick"
    slow = find_target(target).libs
    bounds = quick_bounds(fault, slow, parse_seed_option(pytestconfig)) if quick else {}
    if slow:
        shorter = replace(PROFILES["quick"], survey_rounds=SLOW_SURVEY_ROUNDS)
        monkeypatch.setitem(PROFILES, "quick", shorter)
    try:
        (result,) = crash.check(target, fault, failures=1, **bounds)
    except pytest.fail.Exception as failure:
        if slow and library_bug.is_all_that_failed(str(failure)):
            pytest.xfail("libpmemobj's own bug, which targets/pmemobj/README.md describes")
        raise
    assert set(result.properties.values()) == {"held"}
    if quick and (target, fault) not in PAST_THE_BUDGET:
        assert result.exhaustive
