"""Users keep ids in their manifests, so an id outlasts new releases and functions that move."""

from dataclasses import replace

import pytest
from support import report_subjects
from support.command import FLUSH_ON_ALLOCATION, MARK_AS_USED, write_slots
from support.planting import run
from support.verdict_subjects import only_on_x86

from crashtest.config.catalog import find_target
from crashtest.explaining.source_lines import Line
from crashtest.explaining.source_text import text_at

pytestmark = only_on_x86

# Each is a subject, its way, a fault, a property, and the id that a release gave its failure.
RELEASED = [
    ("known.c", "unflushed-take", "evict", "disjoint", "set_state-01254a"),
    ("known.c", "unflushed-take", "tear", "disjoint", "set_state-01254a"),
    ("known.c", "stages", "kill", "recovers", "take_slot-497f53"),
    ("known.c", "busy", "kill", "leak-free", "set_state-5da9d5"),
    ("known.c", "empty", "kill", "recovers", "open_heap_file-06ecb2"),
    ("known.c", "format", "kill", "recovers", "format-9c785d"),
    ("known.c", "first-null", "restart", "recovers", "signal-11808d"),
    ("known.c", "first-null", "restart", "disjoint", "signal-329cce"),
    ("known.c", "first-check", "restart", "recovers", "signal-04766d"),
    ("deaths.c", "abort", "evict", "recovers", "before_alloc-3e088d"),
    ("deaths.c", "hang", "evict", "recovers", "before_alloc-3e088d"),
    ("references.c", "offset", "kill", "recovers", "before_alloc-614e5e"),
    ("references.c", "root", "restart", "durable", "wrong_ref-c426a0"),
]
TAKE = """
static void take(uint64_t *word, uint64_t state) {
    *word = state;
    __asm__ volatile("" ::: "memory");
}
"""
GIVE = """
static void give(uint64_t *word, uint64_t state) {
    *word = state;
    persist(word);
}
"""
TAKE_AFTER_GIVE = "take-f2b029"  # as released


def failures(manifest, fault, name):
    steps = 1 if name == "disjoint" else 6  # so that the checks fail before a step does
    return run(manifest, fault, [name], workloads=2, steps=steps).violations


def first_failure(manifest, fault, name):
    return failures(manifest, fault, name)[0]


@pytest.mark.parametrize(("source", "way", "fault", "name", "released"), RELEASED)
def test_a_released_id_still_names_its_failure(source, way, fault, name, released):
    manifest = report_subjects.subject(source, way, timeout=0.05)
    found = failures(replace(manifest, known={released: ""}), fault, name)
    assert [violation.id for violation in found if violation.known] == [released]
    if not released.startswith("signal-"):  # a death's id has gained a part for its line
        assert first_failure(manifest, fault, name).id == released


def with_functions(folder, functions, header=""):
    edits = {
        "static ct_ref ref_of": f'#include "moved.h"\n{functions}\nstatic ct_ref ref_of',
        MARK_AS_USED: "take(&heap->used[slot], 1);",
        FLUSH_ON_ALLOCATION: "",
        "    *used = 0;": "give(used, 0);",
    }
    write_slots(folder, edits)
    (folder / "moved.h").write_text(header)
    return find_target(folder)


def test_an_id_outlasts_a_function_that_moves_past_a_line_with_the_same_text(tmp_path):
    before = with_functions(tmp_path / "before", GIVE + TAKE)
    after = with_functions(tmp_path / "after", TAKE + GIVE)
    assert len({first_failure(each, "evict", "disjoint").id for each in (before, after)}) == 1
    for manifest in (before, after):
        listed = replace(manifest, known={TAKE_AFTER_GIVE: ""})
        assert first_failure(listed, "evict", "disjoint").known


def test_a_listed_id_outlasts_a_function_that_moves_to_another_file(tmp_path):
    word = first_failure(with_functions(tmp_path / "before", TAKE + GIVE), "evict", "disjoint").id
    moved = replace(with_functions(tmp_path / "after", "", TAKE + GIVE), known={word: ""})
    assert first_failure(moved, "evict", "disjoint").known


def test_a_line_is_ranked_among_those_of_its_own_function(tmp_path):
    path = tmp_path / "heap.cpp"
    path.write_text(
        "namespace heap { class alignas(64) Slab : Base {\n"
        'void take() const { say("}"); /* } */\n'
        "  used = 1;\n"
        "  if (full()) {\n"
        "    used = 1;\n"
        "} }\n"
        "#define CLOSE }\n"
        "struct slot *give(struct slot *slot) {\n"
        "  used = 1;\n"
        "  used = 1;\n"
        "} }; }\n"
    )
    ranked = [text_at(Line(str(path), number, "")).in_function for number in (5, 9)]
    assert ranked == [(3, 5), (9, 10)]
