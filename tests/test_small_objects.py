"""An allocator of small objects only is tested too: the root object shrinks to fit."""

import dataclasses

import pytest
from planting import plant, run

from crashtest.scaffold import write_project

FORGETS_FLUSH = {
    "old": "persist(&heap->used[pool], sizeof(uint64_t)); /* in use",
    "new": "/* in use",
}


@pytest.mark.parametrize(("largest", "declared"), [(64, False), (16, False), (40, True)])
def test_it_passes_and_its_fault_is_caught(tmp_path, largest, declared):
    write_project(tmp_path / "toy")
    refusal = "__builtin_trap()" if declared else "return 0"
    limit = {"old": "(void)refs;", "new": f"if (size > {largest}) {{ {refusal}; }}"}
    verdicts = []
    for name, edits in (("sound", [limit]), ("faulty", [limit, FORGETS_FLUSH])):
        edits = [{"file": "allocator.c", **edit} for edit in edits]
        manifest = plant(tmp_path / "toy", edits, tmp_path / name)
        manifest = dataclasses.replace(manifest, max_size=largest) if declared else manifest
        verdicts.append(run(manifest, "evict", ["disjoint"], workloads=4).properties["disjoint"])
    assert verdicts == ["held", "broken"]
