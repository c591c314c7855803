"""Skipping the recoveries and objects that are known to pass changes no outcome of any image."""

import contextlib
from dataclasses import replace
from pathlib import Path

import pytest

from crashtest import commands
from crashtest.base.directories import TARGETS
from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

PROPERTIES = ("recovers", "durable", "disjoint", "leak-bounded", "leak-free")
KEPT = [
    *((name, "evict") for name in ("undolog", "undolog-tx", "gc", "logstruct", "cowtree")),
    *(("gc-rel", "tear"), ("gc-atlas", "kill-evict"), ("gc", "kill")),
]
BROKEN = [("pointerish", "evict"), ("undolog", "page"), ("cowtree", "tear")]
HARMS = [
    *((harm, "evict") for harm in ("opening", "freeing", "brief", "mended-at-first")),
    *(("no-link", "evict"), ("no-stamp", "evict"), ("lasting", "restart")),
]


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


@pytest.mark.parametrize(("harm", "fault"), HARMS)
def test_harm_to_an_object_that_was_found_right_before_shows_at_once(harm, fault):
    source = Path(__file__).parents[1] / "subjects" / "verdicts" / "late_damage.c"
    manifest = Manifest(
        path=source.with_name("target.toml"),
        name="late-damage",
        sources=(source,),
        include=(TARGETS / "common", Path(commands.__file__).with_name("template")),
        heap_size=512 << 10,
        max_size=4096,
        env={"HARM": harm},
    )
    early = (Step(size=1000, label=1), Step(size=24, repeat=3), Step(Kind.REOPEN))
    late = (
        Step(size=24, repeat=18),
        Step(Kind.WRITE, label=1),
        Step(size=24),
        Step(size=40, refs=3),
    )
    request = Request(fault, (*early, *late), frozenset(PROPERTIES[:3]), options=C.OPTION_OUTCOMES)
    with Worker(build_target(manifest)) as worker:
        for salt in range(4):  # after each sample for a new process, all is compared anyway
            on = worker.ask(replace(request, salt=salt))
            off = worker.ask(
                replace(request, salt=salt, options=request.options | C.OPTION_JUDGE_ALL)
            )
            assert on.violations
            assert not on.record.caveats & C.CAVEAT_FORKED  # as if a new process had disagreed
            assert sorted(on.outcomes) == sorted(off.outcomes)
