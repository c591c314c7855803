"""Each check stays quiet on a correct toy allocator, and fires on one with the bug it is for."""

import re

import pytest
from support.deaths import DEATHS
from support.planting import run
from support.table_bugs import BUGS as STRUCTURE_BUGS
from support.toys import replayed, toy

from crashtest.base.records import ffi
from crashtest.base.results import exit_status
from crashtest.base.vocabulary import PROPERTIES
from crashtest.output.text_report import format_result

BOUNDS = {"workloads": 12, "steps": 16}
OBJECT = r"\w+ \(\d+ bytes? at heap\+0x[0-9a-f]+\)"
HANDLE = r"\w+ \(\d+ bytes?\)"
LEAK = rf"(Object {OBJECT}|A block of \d+ bytes? at \S+) is allocated, but nothing reaches it\..*"
LOST_BYTE = r"has lost its contents: byte \d+ should be 0x[89a-f].\, but is 0x..\."
LOST_SPACE = (
    r"The allocator has lost space\. With everything freed the heap holds [\d,]+ bytes, "
    r"where one that did not crash holds [\d,]+\."
)


def verdicts(result):
    print(format_result(result))
    return result.properties


@pytest.mark.parametrize(
    ("variant", "fault"),
    [
        ("", "restart"),
        ("NO_WALK", "restart"),
        ("cache BUG=CACHE_STRANDED", "restart"),
        ("collector", "restart"),
        ("collector", "evict"),
        ("collector", "kill-evict"),
        ("collector NO_WALK", "evict"),
        ("collector HANDLES", "tear"),
        ("transactions realloc", "kill"),
        ("transactions realloc", "evict"),
        ("transactions realloc HANDLES", "tear"),
        ("transactions realloc NO_WALK", "evict"),
        ("checkpoints realloc", "restart"),
        ("checkpoints realloc", "kill"),
        ("checkpoints realloc", "evict"),
        ("checkpoints realloc HANDLES NO_WALK", "evict"),
    ],
)
def test_correct_toy_holds_everything(variant, fault, tmp_path):
    result = run(toy(tmp_path, variant), fault, survey_rounds=3, **BOUNDS)
    assert verdicts(result) == dict.fromkeys(PROPERTIES, "held")
    assert result.exhaustive
    assert result.states_checked >= result.workloads == BOUNDS["workloads"]


@pytest.mark.parametrize(
    "variant", ["collector", "transactions realloc", "checkpoints realloc", "transactions NO_WALK"]
)
def test_correct_toy_holds_everything_with_threads(variant, tmp_path):
    result = run(toy(tmp_path, variant, threads=3), "evict", threads=3, **BOUNDS)
    assert verdicts(result) == dict.fromkeys(PROPERTIES, "held")


@pytest.mark.parametrize(
    ("variant", "fault", "sentence"),
    [
        ("", "kill", LEAK),
        ("", "evict", LEAK),
        ("", "tear", LEAK),
        ("cache", "evict", LEAK),
        ("RAW_POINTERS ADDRESS=0x200000000000", "evict", LEAK),
        ("HANDLES", "evict", r".* is allocated, but nothing reaches it\."),
        ("NO_WALK", "evict", LOST_SPACE),
    ],
)
def test_leak_of_a_step_in_flight_is_bounded(variant, fault, sentence, tmp_path):
    result = run(toy(tmp_path, variant), fault, **BOUNDS)
    assert verdicts(result) == dict.fromkeys(PROPERTIES, "held") | {"leak-free": "broken"}
    (violation,) = result.violations
    assert re.fullmatch(sentence, violation.cause)
    assert violation.steps == 1


# The variant, the fault and the property; then the reason and its sentence.
BUGS = {
    ("BUG=REFUSES_CRASHED_HEAP", "kill", "recovers"): ("OPEN_FAILED", r"ct_open returned -7\."),
    ("BUG=CLAIMS_IN_TWO_STORES", "kill", "recovers"): (
        "CHECK_FAILED",
        "ct_check says: a slot is half claimed",
    ),
    ("BUG=ROOT_NOT_FLUSHED", "evict", "durable"): (
        "WRONG_REF",
        r"The root should be \w+ \(0x\w+\), but is null\.",
    ),
    ("", "page", "durable"): ("WRONG_REF", r"The root should be \w+ \(0x\w+\), but is null\."),
    ("BUG=OPEN_WIPES_LAST_BYTES", "restart", "durable"): (
        "WRONG_BYTE",
        rf"Object {OBJECT} has lost its contents: byte 127 should be 0x.., but is 0x00\.",
    ),
    ("RAW_POINTERS", "kill", "durable"): (
        "SIGNAL",
        r"Reading the reachable objects died of SIGSEGV .*: a stored raw pointer, perhaps\.",
    ),
    ("HANDLES BUG=WRITE_NOT_FLUSHED", "evict", "durable"): (
        "WRONG_BYTE",
        rf"Object {HANDLE} {LOST_BYTE}",
    ),
    ("transactions BUG=COMMITS_EACH_WRITE", "kill", "durable"): (
        "TORN_STEP",
        r"A step shows only in part: `.+` is there, but `.+` is not\.",
    ),
    ("transactions realloc BUG=REALLOC_DOES_NOT_COPY", "restart", "durable"): (
        "WRONG_BYTE",
        rf"Object {OBJECT} {LOST_BYTE}",
    ),
    ("transactions realloc BUG=REALLOC_LOSES_FIRST_BYTE", "kill", "durable"): (
        "WRONG_BYTE",
        rf"Object {OBJECT} {LOST_BYTE}",
    ),
    ("checkpoints BUG=PUBLISHES_FIRST", "evict", "durable"): (
        "WRONG_REF",
        rf"(The root|Slot \d of {OBJECT}) should be .+, but is .+\.",
    ),
    ("checkpoints BUG=CHECKPOINT_DOES_NOTHING", "kill", "durable"): (
        "WRONG_REF",
        r"The root should be \w+ \(0x\w+\), but is null\.",
    ),
    ("BUG=WALK_TOO_LARGE", "restart", "disjoint"): (
        "OVERLAP",
        rf"Object {OBJECT} overlaps {HANDLE}\.",
    ),
    ("BUG=STATE_NOT_FLUSHED", "evict", "disjoint"): (
        "NOT_ALLOCATED",
        rf"Object {OBJECT} is reachable, but the allocator holds it to be free\.",
    ),
    ("collector BUG=COLLECTS_TOO_MUCH", "kill", "disjoint"): (
        "NOT_ALLOCATED",
        rf"Object {OBJECT} is reachable, but the allocator holds it to be free\.",
    ),
    ("BUG=WALK_TOO_SMALL", "restart", "disjoint"): (
        "TOO_SMALL",
        r"Object \w+ \(72 bytes at \S+\) has only 71 usable bytes, by ct_walk\.",
    ),
    ("BUG=WALK_TWICE", "restart", "disjoint"): (
        "WALKED_TWICE",
        rf"ct_walk visits object {OBJECT} twice\.",
    ),
    ("NO_WALK BUG=STATE_NOT_FLUSHED", "evict", "disjoint"): (
        "HANDED_OUT",
        rf"A further allocation of \d+ bytes? returned the space of object {OBJECT}, "
        r"which is reachable\.",
    ),
    ("NO_WALK HANDLES BUG=REOPENED_ALLOC_FORGETS", "kill", "disjoint"): (
        "HANDED_TWICE",
        r"A further allocation of \d+ bytes? returned space that an earlier one still has\.",
    ),
    ("BUG=REOPENED_ALLOC_FORGETS", "kill", "disjoint"): (
        "HANDED_TWICE",
        r"A further allocation of \d+ bytes? returned space at \S+ that an earlier one still has\.",
    ),
    ("BUG=REOPENED_ALLOC_HITS_ROOT", "kill", "disjoint"): (
        "DAMAGED",
        rf"Further allocations and frees damaged object {OBJECT}, at byte 70\.",
    ),
    ("BUG=REOPENED_ALLOC_HITS_LAST", "kill", "disjoint"): (
        "DAMAGED",
        r"Further allocations and frees damaged one of their own objects at \S+\.",
    ),
    ("BUG=REUSES_BLANK_SLOT", "kill", "disjoint"): (
        "NEVER_FULL",
        r"The heap never fills, as one that did not crash does: .*",
    ),
    ("BUG=FREE_DOES_NOTHING", "restart", "leak-bounded"): ("LEAK", LEAK),
    ("collector BUG=KEEPS_CYCLES", "kill", "leak-bounded"): ("LEAK", LEAK),
    ("transactions BUG=NEVER_ROLLS_BACK", "evict", "leak-free"): ("LEAK", LEAK),
    ("transactions realloc BUG=REALLOC_DOES_NOT_FREE", "restart", "leak-bounded"): ("LEAK", LEAK),
    ("cache BUG=CACHE_STRANDED", "kill", "leak-bounded"): ("CAPACITY", LOST_SPACE),
    ("cache NO_WALK BUG=CACHE_STRANDED", "kill", "leak-bounded"): ("CAPACITY", LOST_SPACE),
    ("NO_WALK BUG=FREE_DOES_NOTHING", "restart", "leak-bounded"): (
        "NO_REUSE",
        r"Freed space is not used again\. After two runs of the workload, with everything freed, "
        r"the heap holds [\d,]+ bytes, where after one it holds [\d,]+\.",
    ),
}


@pytest.mark.parametrize("case", BUGS, ids=lambda case: " ".join(case).strip())
def test_bug_is_found_for_its_reason_and_replays(case, tmp_path):
    variant, fault, name = case
    reason, sentence = BUGS[case]
    manifest = toy(tmp_path, variant)
    result = run(manifest, fault, [name])
    assert verdicts(result) == {name: "broken"}
    (violation,) = result.violations
    assert re.fullmatch(sentence, violation.cause)
    assert replayed(manifest, violation) == (reason, violation.cause)


def test_every_reason_has_a_test():
    tested = {reason for reason, _ in (*BUGS.values(), *DEATHS.values())}
    tested |= {reason for *_, reason, _ in STRUCTURE_BUGS.values()}
    reasons = {name.removeprefix("REASON_") for name in ffi.typeof("enum reason").relements}
    tested |= {"UNCLEAN"}  # in test_adapters.py
    tested |= {"WRONG_ANSWER", "ANSWER_TAKEN_BACK", "WRONG_FURTHER_ANSWER"}  # in test_answers.py
    assert tested == reasons - {"NONE"}


def test_target_that_only_claims_a_collector_leaks_its_garbage(tmp_path):
    result = run(toy(tmp_path, collector=True), "kill", ["leak-bounded"], steps=16)
    assert verdicts(result) == {"leak-bounded": "broken"}
    assert re.fullmatch(LEAK, result.violations[0].cause)
    assert any("drop" in line.text for line in result.violations[0].story)


def test_failure_of_recovery_leaves_the_rest_unchecked(tmp_path):
    result = run(toy(tmp_path, "BUG=REFUSES_CRASHED_HEAP"), "kill", **BOUNDS)
    assert verdicts(result) == dict.fromkeys(PROPERTIES, "unchecked") | {"recovers": "broken"}


@pytest.mark.parametrize(
    ("bug", "hidden"),
    [
        ("REFUSES_CRASHED_HEAP", "durable"),
        ("ROOT_NOT_FLUSHED", "leak-bounded"),
        ("OPEN_WIPES_LAST_BYTES", "disjoint"),
    ],
)
def test_property_hidden_by_one_not_asked_for_is_unchecked(bug, hidden, tmp_path):
    result = run(toy(tmp_path, f"BUG={bug}"), "evict", [hidden], **BOUNDS)
    assert verdicts(result) == {hidden: "unchecked"}
    assert any("hid the rest" in note for note in result.notes)
    assert exit_status([result]) == 2


def test_heap_that_never_fills_leaves_leaks_unchecked(tmp_path):
    result = run(toy(tmp_path, "BUG=REUSES_BLANK_SLOT"), "kill", ["disjoint", "leak-bounded"])
    assert verdicts(result) == {"disjoint": "broken", "leak-bounded": "unchecked"}
    assert result.violations[0].cause.startswith("The heap never fills")
