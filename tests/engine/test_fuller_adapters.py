"""Telling crashtest more never makes it check less."""

from dataclasses import replace

import pytest
from support.pass_subjects import BOUNDED, CONTENTS, blocks, table, verdicts
from support.planting import run

from crashtest.base.vocabulary import PROPERTIES
from crashtest.config.manifest import read_manifest

ALLOCATORS = ["", "WALK", "CHECK", "INTO", "READ_WRITE", "WALK CHECK INTO READ_WRITE"]
ALLOCATOR_BUGS = {
    "unflushed": ("evict", "disjoint"),
    "never-reuses": ("restart", "leak-bounded"),
    "strands": ("kill", "leak-bounded"),
    "lazy-alloc": ("kill", "disjoint"),
    "lazy-free": ("kill", "disjoint"),
}
STRUCTURES = ["", "CHECK", "GET", "LOST", "CHECK GET LOST"]
STRUCTURE_BUGS = {
    "leaves-record overwrites-record": "disjoint",
    "leaves-record lazy-dump": "durable",
    "overwrites-record": "durable",
}


@pytest.mark.parametrize("parts", ALLOCATORS)
@pytest.mark.parametrize("bug", ALLOCATOR_BUGS)
def test_an_allocators_bug_is_found_with_every_adapter(bug, parts):
    fault, name = ALLOCATOR_BUGS[bug]
    assert verdicts(blocks(bug, parts), fault, [name], crashes=1) == {name: "broken"}


@pytest.mark.parametrize("parts", ALLOCATORS)
def test_the_allocator_without_a_bug_holds_with_every_adapter(parts):
    assert verdicts(blocks("", parts), "evict", BOUNDED) == dict.fromkeys(BOUNDED, "held")


@pytest.mark.parametrize("parts", STRUCTURES)
@pytest.mark.parametrize("bug", STRUCTURE_BUGS)
def test_a_structures_bug_is_found_with_every_adapter(bug, parts):
    name = STRUCTURE_BUGS[bug]
    assert verdicts(table(bug, parts), "kill", [name], workloads=8, steps=8) == {name: "broken"}


@pytest.mark.parametrize("way", ["", "leaves-record"])
def test_the_structure_without_a_bug_holds(way):
    held = verdicts(table(way, STRUCTURES[-1]), "kill", PROPERTIES, workloads=8, steps=8)
    assert held == dict.fromkeys(PROPERTIES, "held")


@pytest.mark.parametrize("parts", ["WALK INTO", "INTO"])
def test_what_a_crash_leaks_in_a_plain_call_does_not_break_leak_free(parts):
    held = verdicts(blocks("", parts), "kill", ["leak-free"], workloads=8, steps=8)
    assert held == {"leak-free": "held"}


def test_without_ct_alloc_into_it_does():
    assert verdicts(blocks("", "WALK"), "kill", ["leak-free"]) == {"leak-free": "broken"}


def test_the_report_says_that_the_plain_calls_were_used():
    (violation,) = run(
        blocks("unflushed", "WALK INTO"), "evict", ["disjoint"], survey_rounds=3
    ).violations
    assert violation.story[-1].text.endswith("with the plain calls")


def test_a_function_that_is_never_called_is_named():
    notes = run(blocks("", "UNUSED_FUNCTIONS"), "restart", workloads=1, steps=1).notes
    assert (
        "Never called: ct_realloc, which needs ct_begin or ct_checkpoint; ct_abort, which needs "
        "ct_begin and ct_commit." in notes
    )


@pytest.mark.parametrize(
    ("parts", "promises", "expected"),
    [
        ("LOST", "", dict.fromkeys(CONTENTS, "held") | dict.fromkeys(PROPERTIES[3:], "broken")),
        ("", "", dict.fromkeys(CONTENTS, "held")),
        ("LOST", '[promises]\nrestart = ["durable"]', {"durable": "held"}),
    ],
)
def test_ct_lost_is_asked_unless_the_promises_leave_it_out(parts, promises, expected, tmp_path):
    built = table("leaks", parts)
    path = tmp_path / "target.toml"
    path.write_text(f'kind = "structure"\nsources = ["{built.sources[0]}"]\n{promises}')
    manifest = replace(
        read_manifest(path), include=built.include, cflags=built.cflags, env=built.env
    )
    result = run(manifest, "restart", workloads=1, steps=2)
    assert (result.properties, result.promised) == (expected, tuple(expected))


def test_a_structure_with_checkpoints_need_keep_only_those():
    held = verdicts(table("", "CHECKPOINTS"), "evict", CONTENTS, workloads=8, steps=12)
    assert held == dict.fromkeys(CONTENTS, "held")


@pytest.mark.parametrize(("bug", "fault"), [("unflushed", "evict"), ("saves-at-once", "kill")])
def test_it_must_show_the_last_one(bug, fault):
    (violation,) = run(table(bug, "CHECKPOINTS"), fault, ["durable"]).violations
    assert violation.cause.startswith("The contents are not those of the last checkpoint.")
