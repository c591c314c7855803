"""A seed from a release still shows its failure, although its trace is no longer the same."""

import tomllib
from pathlib import Path

import pytest

from crashtest.building.build import build_target
from crashtest.search.checkouts import target_of
from crashtest.search.replay import replay
from crashtest.search.seed import decode

SEEDS = tomllib.loads((Path(__file__).parents[1] / "stored/seeds.toml").read_text())


@pytest.mark.parametrize("word", SEEDS.values(), ids=SEEDS)
def test_it_breaks_the_same_property(word):
    seed = decode(word)
    result = replay(build_target(target_of(seed)), seed)
    assert [each.property for each in result.violations] == [seed.property]
