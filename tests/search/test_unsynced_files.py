"""Each file that is left unsynced is a failure of its own, which the first does not hide."""

from pathlib import Path

import pytest
from support.planting import run

from crashtest.config.manifest import Manifest

FOLDER = Path(__file__).parents[1] / "subjects" / "reports"


@pytest.mark.parametrize("flags", [(), ("-DSTREAMS",)], ids=["write", "streams"])
def test_two_files_give_two_failures(flags):
    manifest = Manifest(
        path=FOLDER / "target.toml",
        name="unsynced",
        sources=(FOLDER / "unsynced.cpp",),
        kind="structure",
        cflags=flags,
    )
    result = run(manifest, "page", ["recovers"], workloads=1, steps=1, crashes=1, failures=3)
    lost = [row for each in result.violations for row in each.stores if row.role == "Lost"]
    assert sorted(row.place.split("+")[0] for row in lost) == ["first", "second"]
