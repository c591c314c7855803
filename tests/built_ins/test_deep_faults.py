"""Each fault in scenarios/deep/ breaks a promise, and only its edits are to blame."""

import contextlib
from dataclasses import replace
from pathlib import Path

import pytest

from crashtest.base.directories import DEEP_FAULTS
from crashtest.base.records import C
from crashtest.base.steps import Step
from crashtest.benchmarks.planted_faults import plant, read_faults
from crashtest.building.build import build_target
from crashtest.config.options import Options
from crashtest.search import guide
from crashtest.search.campaign import Campaign, Question
from crashtest.search.replay import request_for
from crashtest.search.seed import decode
from crashtest.workers.pool import Pool
from crashtest.workers.worker import Worker

SECONDS = 8
AT_THE_EXTREMES = Path(__file__).parent / "extremes"


def fails(manifest, seed):
    """At the seed's own crash, or else at any of its workload. Nothing is shrunk, which is slow."""
    exact = request_for(seed, manifest)
    anywhere = replace(exact, task=C.TASK_EXPLORE, history=(), deadline_seconds=SECONDS)
    with Worker(build_target(manifest)) as worker:
        for request in (exact, anywhere):
            reply = worker.ask(request)
            if reply.violation_of(seed.property):
                return True
    assert reply.record.states and not reply.record.blocked
    return False


@pytest.mark.parametrize(
    "planted", read_faults(DEEP_FAULTS), ids=lambda planted: f"{planted.target}-{planted.name}"
)
def test_seed_fails_with_the_edits_and_passes_without(planted, tmp_path):
    seed = decode(planted.seed)
    assert (seed.fault, seed.property) == (planted.fault, planted.property)
    sound = plant(planted.target, planted.preparations, tmp_path / "sound")
    assert planted.property in sound.promises[planted.fault]
    faulty = planted.plant(tmp_path / "faulty")
    assert fails(faulty, seed)
    assert not fails(sound, seed)


def next_extreme(self):
    return self._waiting.pop() if self._waiting else guide.Example((Step(),))


@pytest.mark.parametrize("planted", read_faults(AT_THE_EXTREMES), ids=lambda planted: planted.name)
def test_the_extremes_find_a_fault_with_no_random_variation(planted, tmp_path, monkeypatch):
    monkeypatch.setattr(guide.Guide, "is_due", lambda self: bool(self._waiting))
    monkeypatch.setattr(guide.Guide, "_next_example", next_extreme)
    manifest = planted.plant(tmp_path)
    promised = manifest.promises[planted.fault]
    question = Question(planted.fault, promised, promised)
    with contextlib.closing(Pool(build_target(manifest), 1)) as pool:
        campaign = Campaign(pool, question, Options(workloads=1), explains=False)
        campaign.search(until_first=True)
    assert campaign.failures() and campaign.tally.scouted
