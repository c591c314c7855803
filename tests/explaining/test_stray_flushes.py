"""A flush outside the heap is named in a report only where it may be the cause."""

import pytest
from support.command import CHECK_PASSES, FLUSH_ON_ALLOCATION, write_slots
from support.planting import run

from crashtest.config.catalog import find_target

STRAY = "persist(&heap); persist(&size); persist(&refs);"
COMPLAINS = {CHECK_PASSES: 'return heap->root ? "wrong" : NULL;'}


def notes_of(folder, edits, fault, name):
    manifest = find_target(write_slots(folder, edits))
    (violation,) = run(manifest, fault, [name], workloads=1, steps=3).violations
    return [note for note in violation.notes if "A flush outside the heap" in note]


def test_it_is_named_once_after_a_store_that_was_lost(tmp_path):
    assert len(notes_of(tmp_path, {FLUSH_ON_ALLOCATION: STRAY}, "evict", "disjoint")) == 1


@pytest.mark.parametrize("fault", ["restart", "kill", "evict"])
def test_it_is_not_named_where_no_store_was_lost(tmp_path, fault):
    edits = {FLUSH_ON_ALLOCATION: f"{FLUSH_ON_ALLOCATION} {STRAY}", **COMPLAINS}
    assert not notes_of(tmp_path, edits, fault, "recovers")
