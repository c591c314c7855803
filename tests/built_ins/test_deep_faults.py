"""Each fault in scenarios/deep/ breaks a promise, and only its edits are to blame."""

import pytest

from crashtest.base.directories import DEEP_FAULTS
from crashtest.benchmarks.planted_faults import plant, read_faults
from crashtest.building.build import build_target
from crashtest.search.replay import replay
from crashtest.search.seed import decode


@pytest.mark.parametrize(
    "planted", read_faults(DEEP_FAULTS), ids=lambda planted: f"{planted.target}-{planted.name}"
)
def test_seed_fails_with_the_edits_and_passes_without(planted, tmp_path):
    seed = decode(planted.seed)
    assert (seed.fault, seed.property) == (planted.fault, planted.property)
    sound = plant(planted.target, planted.preparations, tmp_path / "sound")
    assert planted.property in sound.promises[planted.fault]
    faulty = planted.plant(tmp_path / "faulty")
    assert replay(build_target(faulty), seed).properties[planted.property] == "broken"
    assert set(replay(build_target(sound), seed).properties.values()) == {"held"}
