"""Skipping the recoveries that are known to pass changes no outcome of any image."""

import contextlib
from dataclasses import replace

import pytest

from crashtest.base.records import C
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.workers.pool import Pool

PROPERTIES = ("recovers", "durable", "disjoint", "leak-bounded", "leak-free")
KEPT = [
    *((name, "evict") for name in ("undolog", "undolog-tx", "gc", "logstruct", "cowtree")),
    *(("gc-rel", "tear"), ("gc-atlas", "kill-evict"), ("gc", "kill")),
]
BROKEN = [("pointerish", "evict"), ("undolog", "page"), ("cowtree", "tear")]


@pytest.mark.parametrize(("name", "fault"), KEPT + BROKEN)
def test_every_image_has_the_same_outcome_with_skipping_on_and_off(name, fault):
    manifest = find_target(name)
    sought = manifest.promises.get(fault, PROPERTIES)
    skipped = 0
    with contextlib.closing(Pool(build_target(manifest), 1)) as pool:
        options = Options(workloads=3, steps=6)
        for request in Campaign(pool, Question(fault, sought, sought), options).requests():
            request = replace(request, sought=frozenset(sought), options=C.OPTION_OUTCOMES)
            on = pool.ask(request)
            off = pool.ask(replace(request, options=request.options | C.OPTION_JUDGE_ALL))
            assert sorted(on.outcomes) == sorted(off.outcomes)
            assert [each.history for each in on.violations] == [
                each.history for each in off.violations
            ]
            assert (on.record.judged, on.record.blocked) == (off.record.judged, off.record.blocked)
            assert off.record.states == off.record.images
            skipped += off.record.states - on.record.states
    assert skipped > 0 or (name, fault) in BROKEN
