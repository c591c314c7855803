"""The optional parts of an adapter, each with an allocator that needs it and one that is wrong."""

from pathlib import Path

import pytest
from support.command import CHECK_PASSES, MARK_AS_USED, write_slots
from support.planting import run

from crashtest.base.directories import TARGETS
from crashtest.base.errors import CannotTestError
from crashtest.base.results import exit_status
from crashtest.base.vocabulary import PROPERTIES
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.search.replay import replay
from crashtest.search.runner import questions, run_target
from crashtest.search.seed import decode

SPARE = "((volatile uint64_t *)(heap + 1))"  # words after the heap, in its last page
FEW = {"workloads": 3, "steps": 12}
OPENED = "    return heap == MAP_FAILED;"
CLOSED = "    munmap(heap, sizeof *heap);"
LAST = "const char *ct_check(void) {"
FULL = "    }\n    return 0;\n}\n\nvoid ct_free"
NO_WALK = {"void ct_walk(": "void unused("}


def slots(folder, edits, settings=""):
    return find_target(write_slots(folder, edits, settings))


def assert_held(result):
    assert set(result.properties.values()) == {"held"}, result


def note(word, value):
    return f"{SPARE}[{word}] = {value}; persist((void *){SPARE});"


# The destination that is being changed, and the object, are noted first. Recovery frees the object
# unless the destination holds it.
SETTLE = f"""if ({SPARE}[1]) {{
    if (*(ct_ref *)((char *)heap + {SPARE}[0]) != {SPARE}[1]) ct_free({SPARE}[1]);
    persist((char *)heap + {SPARE}[0]); {note(1, 0)} }} return 0;"""
DESTINATIONS = f"""
static void put(size_t place, ct_ref ref) {{
    *(ct_ref *)((char *)heap + place) = ref;
    persist((char *)heap + place);
}}
ct_ref ct_alloc_into(ct_ref holder, size_t offset, size_t size, unsigned refs,
                     void (*fill)(ct_ref)) {{
    size_t slot = 0;
    while (slot < SLOTS && heap->used[slot]) slot++;
    if (slot == SLOTS) return 0;
    {note(0, "holder + offset")} {note(1, "ref_of(slot)")}
    ct_ref ref = ct_alloc(size, refs);
    fill(ref);
    put(holder + offset, ref);
    {note(1, 0)}
    return ref;
}}
void ct_free_from(ct_ref holder, size_t offset, ct_ref ref) {{
    {note(0, "holder + offset")} {note(1, "ref")}
    put(holder + offset, 0);
    ct_free(ref);
    {note(1, 0)}
}}
{LAST}"""


@pytest.mark.parametrize("fault", ["kill", "evict"])
def test_with_destinations_an_allocator_is_leak_free_unless_it_forgets_to_settle(fault, tmp_path):
    sound = slots(tmp_path / "sound", {LAST: DESTINATIONS, OPENED: SETTLE})
    assert_held(run(sound, fault, PROPERTIES, workloads=8, steps=20))
    result = run(slots(tmp_path / "leaky", {LAST: DESTINATIONS}), fault, ["leak-free"], **FEW)
    assert "nothing reaches it" in result.violations[0].cause


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("    fill(ref);", "", "had not called `fill`"),
        ("void ct_free_from(", "void other(", "does not define ct_free_from"),
        (LAST, f"void ct_checkpoint(void) {{}}\n{LAST}", "cannot have ct_begin or ct_checkpoint"),
    ],
)
def test_a_wrong_use_of_destinations_is_refused(old, new, said, tmp_path):
    with pytest.raises(CannotTestError, match=said):
        run(slots(tmp_path, {LAST: DESTINATIONS.replace(old, new)}), "kill", **FEW)


ABORTS = {FULL: "    }\n    __builtin_abort();\n}\n\nvoid ct_free", "SLOTS = 256": "SLOTS = 440"}


def test_an_abort_when_full_is_no_failure_if_the_manifest_says_so(tmp_path):
    edits = {**ABORTS, **NO_WALK}
    unsaid = run(slots(tmp_path / "unsaid", edits), "restart", ["disjoint"], **FEW)
    assert any("when_full" in text for text in unsaid.violations[0].notes)
    said = slots(tmp_path / "said", edits, 'when_full = "aborts"')
    assert_held(run(said, "restart", PROPERTIES, workloads=12))
    assert_held(run(said, "kill", PROPERTIES[:4], **FEW))


def test_an_allocator_that_aborts_when_full_is_still_judged_by_its_capacity(tmp_path):
    manifest = slots(tmp_path, {**ABORTS, **NO_WALK}, 'when_full = "aborts"')
    (violation,) = run(manifest, "kill", ["leak-free"], **FEW).violations
    assert "has lost space" in violation.cause


def test_another_abort_is_a_failure_all_the_same(tmp_path):
    edits = {**ABORTS, MARK_AS_USED: f"if (slot == 3) __builtin_abort(); {MARK_AS_USED}"}
    result = run(slots(tmp_path, edits, 'when_full = "aborts"'), "kill", ["recovers"], **FEW)
    assert "SIGABRT" in result.violations[0].cause


def test_leaks_are_judged_on_a_heap_that_grows_with_or_without_a_walk(tmp_path):
    walks = slots(tmp_path / "walks", {}, 'when_full = "grows"')
    assert_held(run(walks, "restart", PROPERTIES, workloads=2, steps=12))
    blind = slots(tmp_path / "blind", NO_WALK, 'when_full = "grows"')
    assert_held(run(blind, "restart", PROPERTIES, workloads=2, steps=12))


REFUSES = {
    OPENED: f"if ({SPARE}[0]) return CT_UNCLEAN; {note(0, 1)} return 0;",
    CLOSED: note(0, 0),
}


def test_a_refusal_is_an_outcome_of_its_own_unless_recovery_is_promised(tmp_path):
    manifest = slots(tmp_path, REFUSES)
    options = Options(jobs=1, **FEW)
    (result,) = run_target(manifest, questions(manifest, [], [], everything=True)[1:2], options)
    assert result.properties == {**dict.fromkeys(PROPERTIES, "held"), "recovers": "refused"}
    assert 0 < result.as_json()["refused"] < result.states_checked
    assert exit_status([run(manifest, "kill", ["durable"], **FEW)]) == 0
    (violation,) = run(manifest, "kill", ["recovers"], **FEW, failures=3).violations
    assert "refused the heap as unclean. If it is meant to" in violation.cause


def test_a_refusal_that_is_known_does_not_hide_an_open_that_fails(tmp_path):
    halfway = {MARK_AS_USED: f"{note(1, 1)} {note(1, 0)} {MARK_AS_USED}"}
    edits = {**REFUSES, **halfway, OPENED: f"if ({SPARE}[1]) return 5; {REFUSES[OPENED]}"}
    refusal, other = run(slots(tmp_path, edits), "kill", ["recovers"], **FEW, failures=3).violations
    with (tmp_path / "target.toml").open("a") as manifest:
        manifest.write(f'[[known]]\nid = "{refusal.id}"\n')
    result = run(find_target(tmp_path), "kill", ["recovers"], **FEW)
    assert (
        [each.cause for each in result.new_violations()] == [other.cause] == ["ct_open returned 5."]
    )


def test_refusing_a_clean_heap_never_passes(tmp_path):
    manifest = slots(tmp_path, {OPENED: REFUSES[OPENED]})
    assert exit_status([run(manifest, "kill", ["durable"], **FEW)]) == 1
    (violation,) = run(manifest, "restart", ["recovers"], **FEW).violations
    assert "although ct_close had returned" in violation.cause


def test_each_thread_runs_between_its_hooks(tmp_path):
    lock = "static pthread_mutex_t lock; pthread_mutex_lock(&lock);"
    edits = {
        "static ct_ref ref_of": """#include <pthread.h>
            static __thread int joined; static int members;
            void ct_thread_start(void) { joined = 1; members++; }
            void ct_thread_end(void) { joined = 0; members--; }
            static ct_ref ref_of""",
        OPENED: "joined = 1; return 0;",
        CLOSED: "if (members) __builtin_abort();",
        "ct_ref ct_alloc(size_t size, unsigned refs) {": f"""static ct_ref take(size_t);
            ct_ref ct_alloc(size_t size, unsigned refs) {{
                if (!joined) __builtin_abort();
                {lock} ct_ref ref = take(size); pthread_mutex_unlock(&lock); return ref; }}
            static ct_ref take(size_t size) {{""",
    }
    manifest = slots(tmp_path / "with", {**edits, **NO_WALK}, "threads = 2")
    assert_held(run(manifest, "restart", PROPERTIES, workloads=8, steps=20))
    edits["static ct_ref ref_of"] = edits["static ct_ref ref_of"].replace("void ct_", "void no_")
    without = run(slots(tmp_path / "without", edits, "threads = 2"), "restart", ["recovers"])
    assert "SIGABRT" in without.violations[0].cause


def with_a_tool(mending, ending="return 0;"):
    """Allocation passes through a bad state. A tool mends it, and spoils the process that it is
    in."""
    return {
        MARK_AS_USED: f"{note(0, 1)} {note(0, 0)} {MARK_AS_USED}",
        CHECK_PASSES: f'return spoilt ? "spoilt" : {SPARE}[0] || {SPARE}[1] ? "half done" : NULL;',
        LAST: f"""#include <stdlib.h>
            static int spoilt;
            int ct_recover(const char *dir, size_t size) {{
                spoilt = 1;
                if (ct_open(dir, size)) return 1;
                if ({SPARE}[0]) {{ {mending} }}
                {ending}
            }}
            {LAST}""",
    }


@pytest.mark.parametrize("ending", ["return 0;", "exit(0);"])
def test_a_recovery_tool_gets_a_process_of_its_own(ending, tmp_path):
    result = run(slots(tmp_path, with_a_tool(note(0, 0), ending)), "evict", **FEW)
    assert_held(result)
    assert result.exhaustive


@pytest.mark.parametrize(
    ("mending", "cause", "crashes"),
    [
        (f"{note(1, 1)} {note(0, 0)} {note(1, 0)}", "half done", 2),
        ("abort();", "SIGABRT (aborted) at slots.c", 1),
        ("exit(3);", "returned 3", 1),
    ],
)
def test_a_recovery_tool_is_crashed_and_judged_too(mending, cause, crashes, tmp_path):
    manifest = slots(tmp_path, with_a_tool(mending))
    (violation,) = run(manifest, "kill", ["recovers"], workloads=20, steps=3).violations
    assert cause in violation.cause
    assert len(decode(violation.seed).history) == crashes


def chain(folder, *macros):
    source = Path(__file__).resolve().parents[1] / "subjects" / "kinds" / "chain.cpp"
    folder.mkdir(exist_ok=True)
    (folder / "target.toml").write_text(
        f'kind = "structure"\npersistent_malloc = true\nsources = ["{source}"]\n'
        f'include = ["{TARGETS / "common"}"]\ncflags = "{" ".join(f"-D{m}" for m in macros)}"\n'
    )
    return find_target(folder)


def test_nodes_from_malloc_are_persistent_and_must_be_flushed(tmp_path):
    for fault in ("restart", "kill", "evict"):
        result = run(chain(tmp_path), fault, **FEW, crashes=3)
        assert_held(result)
        assert result.exhaustive
    manifest = chain(tmp_path, "NODE_NOT_FLUSHED")
    (violation,) = run(manifest, "evict", ["durable"], **FEW).violations
    assert violation.lost[0].startswith("chain.cpp:")
    assert replay(build_target(manifest), decode(violation.seed)).violations


def test_without_the_key_the_root_is_refused(tmp_path):
    manifest = chain(tmp_path)
    manifest.path.write_text(manifest.path.read_text().replace("persistent_malloc = true", ""))
    with pytest.raises(CannotTestError, match="need persistent_malloc = true"):
        run(find_target(tmp_path), "kill", **FEW)


def test_a_wrong_answer_of_get_shows_although_the_dump_is_right(tmp_path):
    assert_held(run(chain(tmp_path, "HINT_COMES_FIRST", "NO_GET"), "kill", **FEW))
    (violation,) = run(chain(tmp_path, "HINT_COMES_FIRST"), "kill", ["durable"], **FEW).violations
    assert "ct_get(" in violation.cause


@pytest.mark.parametrize(("check", "verdict"), [("!filled", "held"), ("size == 4096", "broken")])
def test_a_killed_write_leaves_its_file_no_longer_than_it_has_filled(check, verdict, tmp_path):
    text = f"""static char page[8192];
        snprintf(path, sizeof path, "%s/header", dir);
        file = open(path, O_RDWR | O_CREAT, 0600);
        size = pread(file, page, sizeof page, 0);
        int filled = !size || page[size - 1];
        if ({check}) return 1;
        __builtin_memset(page, 1, sizeof page);
        return pwrite(file, page, sizeof page, 0) != sizeof page;"""
    result = run(slots(tmp_path, {OPENED: text}), "kill", ["recovers"], workloads=1, steps=2)
    assert result.properties == {"recovers": verdict}
