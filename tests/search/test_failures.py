"""Failures are told apart by their causes, and a search looks past those that it has found."""

import re

import pytest
from support.command import (
    CHECK_PASSES,
    FLUSH_ON_ALLOCATION,
    MARK_AS_USED,
    SLOTS_SOURCE,
    crashtest,
    line_of,
    results_of,
    write_slots,
)
from support.planting import run

from crashtest.base.errors import CannotTestError
from crashtest.base.results import exit_status
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.search.replay import replay
from crashtest.search.seed import decode

SPARE = "((volatile uint64_t *)(heap + 1))"  # words after the heap, in its last page
FEW = {"workloads": 3, "steps": 10, "failures": 3}
BOUNDS = ("--workloads", "3", "--steps", "10", "--jobs", "1")
OPENED = "    return heap == MAP_FAILED;"
FREED = "    *used = 0;"

# Both break "disjoint", from two lines of one function.
TWO_LOST = {
    MARK_AS_USED: 'if (slot < 2) { heap->used[slot] = 1; __asm__ volatile("nop" ::: "memory"); }',
    FLUSH_ON_ALLOCATION: "else heap->used[slot] = 2;",
}
# While it allocates, the heap is unsound for three stores, and while it frees, for one.
WINDOW = f"{SPARE}[0] = 1; {SPARE}[1]++; {SPARE}[0] = 0; persist((void *){SPARE});"
CHECKS = {CHECK_PASSES: f'return {SPARE}[0] || {SPARE}[8] ? "half done" : NULL;'}
ONE_WINDOW = {MARK_AS_USED: f"{WINDOW} {MARK_AS_USED}", **CHECKS}
IN_FREE = f"{FREED} {SPARE}[8] = 1; {SPARE}[8] = 0; persist((void *)&{SPARE}[8]);"
TWO_WINDOWS = {**ONE_WINDOW, FREED: IN_FREE}
IN_CREATION = {
    OPENED: f"if (!{SPARE}[2]) {{ {SPARE}[2] = 1; {SPARE}[2] = 2; persist((void *){SPARE}); }}"
    f" return {SPARE}[2] != 2;"
}


def target(folder, edits, known=(), settings=""):
    write_slots(folder, edits, settings)
    with (folder / "target.toml").open("a") as manifest:
        manifest.writelines(f'[[known]]\nid = "{word}"\nwhy = "Reason."\n' for word in known)
    return find_target(folder)


def ids(result):
    return [violation.id for violation in result.violations]


def test_two_lost_stores_that_break_one_property_are_both_reported(tmp_path):
    manifest = target(tmp_path, TWO_LOST)
    result = run(manifest, "evict", ["disjoint"], **FEW)
    lines = [line_of(MARK_AS_USED), line_of(FLUSH_ON_ALLOCATION)]
    assert [violation.lost for violation in result.violations] == [(line,) for line in lines]
    assert len(set(ids(result))) == 2
    for violation in result.violations:
        assert ids(replay(build_target(manifest), decode(violation.seed))) == [violation.id]
    assert len(run(manifest, "evict", ["disjoint"], **FEW | {"failures": 1}).violations) == 1


def test_an_id_outlasts_another_seed_and_lines_that_move(tmp_path):
    first = ids(run(target(tmp_path / "first", TWO_LOST), "evict", ["disjoint"], **FEW))
    moved = {**TWO_LOST, "static ct_ref ref_of": "\n\n/* Moved. */\nstatic ct_ref ref_of"}
    second = ids(run(target(tmp_path / "second", moved), "evict", ["disjoint"], **FEW, seed=7))
    assert sorted(first) == sorted(second)
    assert all(re.fullmatch("ct_alloc-[0-9a-f]{6}", word) for word in first)


@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_each_window_is_one_failure_whatever_its_length(fault, tmp_path):
    result = run(target(tmp_path, TWO_WINDOWS), fault, ["recovers"], **FEW)
    assert [word.split("-")[0] for word in ids(result)] == ["ct_alloc", "ct_free"]


def test_one_cause_is_shown_once_for_all_its_faults(tmp_path):
    target(tmp_path, ONE_WINDOW)
    asked = ("--fault=kill", "--fault=evict", "--property=recovers", "--html", "page.html")
    done = crashtest("run", ".", *asked, *BOUNDS, cwd=tmp_path)
    assert done.stdout.count("half done") == 1
    assert re.search(
        r"broken under evict, by the same cause \(ct_alloc-\w+\)\n  Replay", done.stdout
    )
    assert (tmp_path / "page.html").read_text().count('id="failure-') == 1


@pytest.mark.parametrize(
    ("edits", "fault", "name"), [(TWO_LOST, "evict", "disjoint"), (TWO_WINDOWS, "kill", "recovers")]
)
def test_a_known_failure_hides_no_other_and_passes_alone(edits, fault, name, tmp_path):
    first, second = ids(run(target(tmp_path, edits), fault, [name], **FEW))
    for listed, other in ((first, second), (second, first)):
        result = run(target(tmp_path, edits, [listed]), fault, [name], **FEW)
        assert [each.id for each in result.new_violations()] == [other]
        assert exit_status([result]) == 1
    names = ["recovers", "durable", "disjoint"]
    result = run(target(tmp_path, edits, [first, second]), fault, names, **FEW)
    assert result.properties == {**dict.fromkeys(names, "held"), name: "broken"}
    assert (exit_status([result]), result.exhaustive, result.workloads) == (0, False, 3)


def test_a_known_leak_does_not_hide_damage_in_its_window(tmp_path):
    (leak, *_) = ids(run(target(tmp_path, {}), "kill", ["leak-free"], **FEW))
    within = {FLUSH_ON_ALLOCATION: f"{FLUSH_ON_ALLOCATION} {WINDOW}", **CHECKS}
    result = run(target(tmp_path, within, [leak]), "kill", ["recovers", "leak-free"], **FEW)
    assert result.with_verdict("broken")[0] == "recovers"
    assert leak in {each.id for each in result.violations if each.known}


def test_the_command_tells_of_known_failures_and_of_those_that_are_gone(tmp_path):
    (word,) = ids(run(target(tmp_path, ONE_WINDOW), "evict", ["recovers"], **FEW))
    target(tmp_path, ONE_WINDOW, [word.upper(), "gone-123abc"])
    done = crashtest("run", ".", *BOUNDS, cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    assert f"under evict ({word})\n        Reason." in done.stdout
    assert "broken: recovers (known)" in done.stdout
    assert "The known failure gone-123abc was not found" in done.stdout
    (result,) = results_of(crashtest("run", ".", *BOUNDS, "--json", cwd=tmp_path), 0)
    assert {(each["id"], each["known"]) for each in result["violations"]} == {(word, True)}
    again = crashtest("replay", result["violations"][0]["seed"], cwd=tmp_path)
    assert again.returncode == 1 and "lists it as known. Reason." in again.stdout


def test_a_known_failure_catches_no_mutant(tmp_path):
    edits = {MARK_AS_USED: f"{WINDOW} persist(heap); {MARK_AS_USED}", **CHECKS}
    (word,) = ids(run(target(tmp_path, edits), "evict", ["recovers"], **FEW))
    target(tmp_path, edits, [word])
    done = crashtest("mutate", ".", "--workloads=1", "--steps=4", "--jobs=1", cwd=tmp_path)
    assert re.search(r"[1-9] caught, [1-9] survived", done.stdout), done.stdout


def test_a_known_failure_that_needs_no_crash_lets_the_run_go_on(tmp_path):
    edits = {FREED: ""}
    (word,) = ids(run(target(tmp_path, edits), "restart", ["leak-bounded"], **FEW))
    result = run(target(tmp_path, edits, [word]), "restart", ["durable", "leak-bounded"], **FEW)
    assert (exit_status([result]), result.workloads) == (0, 3)


def test_a_failure_in_creation_says_how_to_look_past_it_and_hides_no_other(tmp_path):
    result = run(target(tmp_path, {**IN_CREATION, **ONE_WINDOW}), "kill", ["recovers"], **FEW)
    creation, later = result.violations
    assert any("crash_in" in note for note in creation.notes)
    assert "half done" in later.cause and not any("crash_in" in note for note in later.notes)


@pytest.mark.parametrize("fault", ["kill", "evict"])
@pytest.mark.parametrize(
    ("edits", "phase"),
    [
        (IN_CREATION, "creation"),
        (ONE_WINDOW, "steps"),
        ({"    munmap(heap, sizeof *heap);": WINDOW, **CHECKS}, "close"),
        (
            {OPENED: f"if (heap->root && !{SPARE}[0]) {{ {WINDOW} }} return 0;", **CHECKS},
            "recovery",
        ),
    ],
)
def test_a_phase_can_be_left_out(edits, phase, fault, tmp_path):
    manifest = target(tmp_path, edits)
    others = tuple({"creation", "steps", "close", "recovery"} - {phase})
    assert run(manifest, fault, ["recovers"], workloads=3, steps=4).violations
    result = run(manifest, fault, ["recovers"], workloads=3, steps=4, crash_in=others)
    assert result.properties == {"recovers": "held"}
    assert f"No crash fell in: {phase}." in result.notes


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("crash_in = []", "the list is empty"),
        ('crash_in = ["creaton"]', 'Did you mean "creation"'),
        ('known = ["a-123456"]', "each needs a table"),
        ('[[known]]\nid = "..."', "is not an id"),
        ('[[known]]\nid = "a-123456"\nthreads = 2', "Other keys go above"),
        ('[[known]]\nid = "a-123456"\n[[known]]\nid = "A-123456"', "given twice"),
        ('when_full = "dies"', "returns-null, aborts, grows"),
        ("persistent_malloc = true", "is for a structure"),
    ],
)
def test_a_wrong_key_is_refused(text, said, tmp_path):
    (tmp_path / "slots.c").write_text(SLOTS_SOURCE)
    (tmp_path / "target.toml").write_text(f'sources = ["slots.c"]\n{text}\n')
    with pytest.raises(CannotTestError, match=said):
        find_target(tmp_path)


def test_a_failure_from_another_fault_does_not_bring_back_a_phase_that_is_left_out(tmp_path):
    (violation,) = run(target(tmp_path, IN_CREATION), "kill", ["recovers"], workloads=1).violations
    settings = f'seeds = ["{violation.seed}"]\ncrash_in = ["steps"]'
    result = run(target(tmp_path, IN_CREATION, settings=settings), "evict", ["recovers"], **FEW)
    assert result.properties == {"recovers": "held"}
