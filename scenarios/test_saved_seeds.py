"""The seeds under seeds/. Those of fixed bugs must pass, and those of limits must fail."""

import tomllib
from pathlib import Path

import pytest


def saved(table):
    return [
        pytest.param(entry, id=f"{path.stem}-{entry['name']}")
        for path in sorted(Path(__file__).with_name("seeds").glob("*.toml"))
        for entry in tomllib.loads(path.read_text()).get(table, [])
    ]


@pytest.mark.crash
@pytest.mark.parametrize("entry", saved("regression") + saved("limit"))
def test_saved_seed(crash, entry):
    if "breaks" in entry:
        assert crash.reproduce(entry["seed"]).property == entry["breaks"]
    else:
        assert crash.replay(entry["seed"]).states_checked > 0
