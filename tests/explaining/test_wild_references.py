"""A wild reference is traced to the store that left it in the heap."""

import pytest
from support.report_subjects import marked, report, subject
from support.verdict_subjects import breaks, only_on_x86

pytestmark = only_on_x86
USES = {
    "offset": "an offset from the heap's start",
    "below": "an offset from the heap's start",
    "step": "an offset from the heap's start",
    "relative": "an offset from its own place",
    "index": "an index",
    "garbage": "an address or an offset",
}


@pytest.mark.parametrize("way", USES)
def test_a_fatal_address_is_traced_to_its_store(way: str) -> None:
    (note,) = report("references.c", way, "restart" if way == "step" else "kill").notes
    verb = "stored" if way == "step" else "left"
    assert f"{marked('references.c', 'wild')} in before_alloc() {verb} 0x" in note
    assert "at heap+0x4000" in note and note.endswith(f"It was then used as {USES[way]}.")


@pytest.mark.parametrize("way", ["root", "slot"])
def test_a_wrong_reference_is_traced_to_its_store(way: str) -> None:
    violation = breaks(subject("references.c", way), "restart", "durable", steps=1)
    (note,) = violation.notes
    assert way in violation.cause.lower()
    assert f"{marked('references.c', way)} in before_close() left 0x2000 at heap+" in note
