"""Each fault in tests/planted/ is caught, for the expected reason.

A [[fault]] has a `name`, a `target`, `edits`, the `fault` and `property` that show it, a regular
expression for the `cause`, and optionally the function that made the `lost` store, the `bounds`
of the run, and other bounds that it is `missed_with`.
"""

import re
import tomllib
from pathlib import Path

import pytest
from support.planting import plant, run

from crashtest.output.text_report import format_result

FAULTS = [
    pytest.param(entry, id=f"{entry['target']}-{entry['name']}")
    for path in sorted((Path(__file__).parents[1] / "planted").glob("*.toml"))
    for entry in tomllib.loads(path.read_text())["fault"]
]


@pytest.mark.parametrize("entry", FAULTS)
def test_planted_fault_is_caught(entry, tmp_path):
    manifest = plant(entry["target"], entry["edits"], tmp_path)
    bounds = entry.get("bounds", {})
    result = run(manifest, entry["fault"], [entry["property"]], **bounds)
    print(format_result(result))
    (violation,) = result.violations
    assert re.search(entry["cause"], violation.cause)
    if "lost" in entry:
        lost = [row.function for row in violation.stores if row.role == "Lost"]
        assert f"{entry['lost']}()" in lost
    if "missed_with" in entry:
        narrower = bounds | entry["missed_with"]
        result = run(manifest, entry["fault"], [entry["property"]], **narrower)
        assert result.properties == {entry["property"]: "held"}
