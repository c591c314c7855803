"""Allocators whose objects are all small, or are not all aligned."""

import dataclasses

import pytest
from support.planting import plant, run

from crashtest.base.errors import CannotTestError
from crashtest.commands.init_project import write_project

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


def misaligned(tmp_path, condition):
    write_project(tmp_path / "toy")
    old = "return (char *)heap + ref;"
    edits = [
        {"old": old, "new": f"return (char *)heap + ref + ({condition} ? 60 : 0);"},
        {"old": "size <= SLOT_BYTES[pool]", "new": "size + 60 <= SLOT_BYTES[pool]"},
        {"old": "slot), SLOT_BYTES[pool]);", "new": "slot), SLOT_BYTES[pool] - 60);"},
    ]
    return plant(
        tmp_path / "toy", [{"file": "allocator.c", **edit} for edit in edits], tmp_path / "copy"
    )


@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_objects_that_are_not_aligned_raise_no_false_alarm(tmp_path, fault):
    result = run(
        misaligned(tmp_path, "ref >= slot_ref(2, 0) && ref / 1024 % 2"), fault, workloads=10
    )
    assert set(result.properties.values()) == {"held"}


def test_a_root_that_is_not_aligned_is_refused(tmp_path):
    with pytest.raises(CannotTestError, match="not aligned to 8 bytes"):
        run(misaligned(tmp_path, "1"), "evict")
