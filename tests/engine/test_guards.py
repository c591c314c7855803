"""Each of the engine's rarer guards fires, and for its own reason."""

import contextlib
import ctypes
import shutil
import signal
import subprocess
from dataclasses import replace

import pytest
from support.verdict_subjects import PROMISED, breaks, holds, only_on_x86, result_of, subject

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C, pack
from crashtest.base.steps import Kind, Operation, Step
from crashtest.base.vocabulary import properties_in
from crashtest.building.build import build_target
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, Question
from crashtest.search.failures import Listener
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

pytestmark = only_on_x86
EXPLORE = Request("kill", (Step(size=8),) * 3, frozenset({"recovers"}))
RECORD = replace(EXPLORE, task=C.TASK_RECORD)
OPERATIONS = (Operation(b"count"),)


class Diary:
    """The file of subjects/verdicts/diary.h, and the subjects that write to it."""

    def __init__(self, path):
        self._path = path

    def subject(self, source, way="", env=(), **settings):
        return subject(source, way, {"DIARY": str(self._path), **dict(env)}, **settings)

    def take(self, word):
        """The processes that noted this word, in order. The diary then starts again."""
        entries = [line.split() for line in self._path.read_text().splitlines()]
        self._path.unlink()
        return [process for noted, process in entries if noted == word]


@pytest.fixture
def diary(tmp_path):
    return Diary(tmp_path / "diary")


def ask(manifest, request, **changes):
    with Worker(build_target(manifest)) as worker:
        return worker.ask(replace(request, **changes))


def kept_children(diary, manifest, request):
    """How many processes opened the heap for both of two requests, and the second reply."""
    with Worker(build_target(manifest)) as worker:
        worker.ask(request)
        first = set(diary.take("open"))
        reply = worker.ask(request)
    assert first and not reply.violations
    return len(first & set(diary.take("open"))), reply


UNDONE = ["", "plain-mutex", "typed-global-mutex", "own-key"]
ENDS_A_SESSION = ["gettid", "getpid", "thread-exit", "typed-mutex"]
ENDS_ANY_CHILD = [
    *("signal", "sigaction", "robust-mutex", "constructors-key", "close-inherited"),
    *("fdopen-inherited", "open-stream", "protect-global", "chdir"),
]


@pytest.mark.parametrize("way", [*UNDONE, *ENDS_A_SESSION, *ENDS_ANY_CHILD])
def test_a_session_ends_its_child_only_if_no_reset_would_do(way, diary):
    request = replace(RECORD, options=C.OPTION_REUSE)
    kept, reply = kept_children(diary, diary.subject("lasting.c", way), request)
    assert kept == (way in UNDONE)
    assert reply.record.options & C.OPTION_REUSE


@pytest.mark.parametrize("way", [*UNDONE, *ENDS_A_SESSION, *ENDS_ANY_CHILD])
def test_a_recovery_ends_its_child_only_if_no_reset_would_do(way, diary):
    kept, reply = kept_children(diary, diary.subject("lasting.c", way), EXPLORE)
    assert kept == (way not in ENDS_ANY_CHILD)
    assert bool(reply.record.caveats & C.CAVEAT_FORKED) == (way in ENDS_ANY_CHILD)


@pytest.mark.parametrize("call", ["signal", "sigaction"])
def test_the_call_that_set_a_signal_handler_is_named(call, diary):
    notes = holds(diary.subject("lasting.c", call), "kill").notes
    assert f"Slower: some recoveries could not be put back, after {call}," in " ".join(notes)


def test_a_child_that_recovered_a_broken_heap_is_not_kept(diary):
    """The broken property is not sought, so nothing else ends the child."""
    assert kept_children(diary, diary.subject("fickle.c"), EXPLORE)[0] == 1
    broken = diary.subject("fickle.c", env={"UNMARKED": "1"})
    kept, reply = kept_children(diary, broken, EXPLORE)
    assert kept == 0
    assert not reply.record.caveats & C.CAVEAT_FORKED
    assert ask(broken, EXPLORE, sought=frozenset({"disjoint"})).violations


def test_a_failure_is_told_before_its_slow_workload_ends_and_no_verdict_changes(diary):
    """Each opening takes 3 ms, and there are over a hundred after the first violation."""
    manifest = diary.subject("fickle.c", "slow", {"UNMARKED": "1"})
    question = Question("kill", PROMISED, PROMISED)
    options = Options(workloads=1, steps=16, crashes=1, failures=1, feedback=False, survey_rounds=0)
    story = []

    class NotingPool(Pool):
        def ask(self, request):
            reply = super().ask(request)
            story.append("cut" if reply.record.caveats & C.CAVEAT_EARLY else "whole")
            return reply

    with contextlib.closing(NotingPool(build_target(manifest), 1)) as pool:
        campaign = Campaign(pool, question, options, Listener(found=lambda _: story.append("told")))
        campaign.search()
        assert story[:2] == ["cut", "told"] and story[-1] == "whole"
        uncut = pool.ask(replace(next(campaign.requests()), sought=frozenset(PROMISED)))
    broken = {name for name, verdict in campaign.result().properties.items() if verdict == "broken"}
    assert broken == {found.property for found in uncut.violations}
    assert campaign.result().states_checked == uncut.record.states


def test_after_a_new_start_the_deadline_waits_for_a_violation(diary):
    """The first opening takes longer than the deadline, and the first images are sound."""
    request = replace(
        EXPLORE, sought=frozenset({"disjoint"}), options=C.OPTION_REUSE, deadline_seconds=0.4
    )
    cut = ask(diary.subject("fickle.c", "late", {"UNMARKED": "1"}), request)
    assert cut.record.caveats & C.CAVEAT_DEADLINE and not cut.violations
    assert not diary.take("died")

    reply = ask(diary.subject("fickle.c", "late-and-dies-once", {"UNMARKED": "1"}), request)
    assert len(diary.take("died")) == 1
    assert reply.violation_of("disjoint").finding.reason == C.REASON_NOT_ALLOCATED
    assert not reply.record.caveats & C.CAVEAT_DEADLINE


LEAKS = Request("restart", (Step(size=8),), frozenset({"leak-free"}))


def test_a_reference_fill_that_dies_in_a_reused_child_is_tried_in_a_new_one(diary):
    reply = ask(diary.subject("fickle.c", "fill-dies"), LEAKS, options=C.OPTION_REUSE)
    assert diary.take("died")
    assert reply.record.capacity_checks and not reply.violations
    assert not reply.record.caveats & C.CAVEAT_NO_CAPACITY


def test_a_reference_fill_that_dies_in_a_new_child_judges_nothing(diary):
    reply = ask(diary.subject("fickle.c", "fill-dies"), LEAKS)
    assert diary.take("died")
    assert not reply.record.capacity_checks and not reply.violations
    assert reply.record.caveats & C.CAVEAT_NO_CAPACITY


def test_a_heap_that_is_too_large_to_fill_is_judged_all_the_same(diary):
    assert not holds(diary.subject("fickle.c", heap_size=1 << 30), "restart").notes


@pytest.mark.parametrize("options", [0, C.OPTION_FORK], ids=["reused", "forked"])
def test_a_recovery_that_was_slow_only_once_is_no_hang(options, diary):
    manifest = diary.subject("fickle.c", "hangs-once")
    reply = ask(manifest, EXPLORE, options=options, patience_seconds=0.1)
    assert len(diary.take("hung")) == 1
    assert not reply.violations and "recovers" in properties_in(reply.record.judged)
    assert reply.record.options & C.OPTION_FORK


def test_a_hang_is_reported_once_a_second_process_has_hung(diary):
    reply = ask(diary.subject("fickle.c", "hangs"), EXPLORE, patience_seconds=0.1)
    assert len(set(diary.take("hung"))) == 2
    assert reply.violation_of("recovers").finding.reason == C.REASON_HANG


def test_exploring_stops_after_two_hangs_that_are_not_sought(diary):
    manifest = diary.subject("fickle.c", "hangs")
    reply = ask(manifest, EXPLORE, sought=frozenset({"durable"}), patience_seconds=0.1)
    assert len(diary.take("hung")) == 2
    assert reply.record.caveats & C.CAVEAT_STOPPED and not reply.violations


@pytest.mark.parametrize(
    ("way", "changes", "words"),
    [
        ("constructor-aborts", {}, "cannot be loaded: a constructor of the target Aborted"),
        ("constructor-exits", {}, "cannot be loaded: a constructor of the target exited"),
        ("template-exits", {}, "a process that loaded it at other addresses ended"),
        ("never-opens", {}, "ct_open returned -1 on an empty directory. It must create a heap"),
        ("fails-once", {"options": C.OPTION_FORK}, "a recovery failed once and passed once"),
        ("sessions-differ", {"crashes": 2}, "two recoveries from one image showed different heaps"),
    ],
)
def test_an_allocator_that_fails_only_in_some_processes_is_refused(way, changes, words, diary):
    with pytest.raises(CannotTestError, match=words):
        ask(diary.subject("fickle.c", way), EXPLORE, **changes)


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("sessions-differ", "two recoveries from one image showed different contents"),
        ("applies-once", "operations that ran once failed when they were repeated"),
    ],
)
def test_a_structure_that_fails_only_in_some_processes_is_refused(way, words, diary):
    manifest = diary.subject("fickle.c", way, kind="structure")
    with pytest.raises(CannotTestError, match=f"does not behave the same twice .*: {words}"):
        ask(manifest, EXPLORE, steps=(Step(),), operations=OPERATIONS, crashes=2)


def test_a_baseline_whose_new_program_cannot_recover_is_refused(diary):
    enough_images = (Step(Kind.SCRATCH, size=8, repeat=200),)
    manifest = diary.subject("fickle.c", "new-program-fails")
    with pytest.raises(CannotTestError, match="recovery in a new program ended with status 0x100"):
        ask(manifest, EXPLORE, task=C.TASK_BASELINE, steps=enough_images)


def test_a_constructor_that_hangs_is_refused(diary):
    with pytest.raises(CannotTestError, match="cannot be loaded: a constructor of the target hung"):
        ask(diary.subject("fickle.c", "constructor-hangs", timeout=0.05), EXPLORE)


def test_a_library_that_the_loader_rejects_is_refused_in_its_words(diary, tmp_path):
    build = replace(build_target(diary.subject("fickle.c")), library=tmp_path / "absent.so")
    with pytest.raises(CannotTestError, match=r"cannot be loaded: .*absent\.so: cannot open"):
        Worker(build)


def test_addresses_that_cannot_be_moved_are_named(diary):
    no_randomising, query = 0x0040000, 0xFFFFFFFF
    personality = ctypes.CDLL(None).personality
    before = personality(query)
    if personality(before | no_randomising) < 0:
        pytest.skip("this machine does not let a process turn off random addresses")
    try:
        notes = holds(diary.subject("fickle.c"), "restart").notes
    finally:
        personality(before)
    assert any(note.startswith("This machine does not randomise addresses") for note in notes)


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("futex", "it uses futex operation 4, which the scheduler does not follow"),
        ("freopen", "it calls freopen on a stream of its heap"),
    ],
)
def test_a_call_that_cannot_be_followed_is_refused(way, words):
    with pytest.raises(CannotTestError, match=f"{words}. A verdict could be wrong"):
        result_of(subject("unusual.c", way), "kill")


@pytest.mark.parametrize("way", ["seek-data", "seek-hole"])
def test_asking_where_the_holes_are_is_named_and_sampled(way):
    result = holds(subject("unusual.c", way), "evict")
    assert not result.exhaustive
    said = "Sampled: the reads of lseek with SEEK_DATA or SEEK_HOLE were not seen."
    assert said in " ".join(result.notes)


@pytest.mark.parametrize(
    "call",
    ["memcpy", "memset", "strcpy", "strncpy", "strcat", "snprintf", "sprintf", "read", "pread"],
)
def test_a_fortified_call_aborts_when_it_is_one_byte_short(call):
    assert not ask(subject("fortified.c", call, {"ROOM": "8"}), RECORD).violations
    violation = breaks(subject("fortified.c", call, {"ROOM": "7"}), "restart", steps=1)
    assert signal.SIGABRT.name in violation.cause
    assert "buffer overflow detected" in violation.output


def libraries(folder, count, functions=1):
    """The environment that gives unusual.c these libraries. By their names they are the system's
    own, and so need no translation."""
    aliases = (f'void function{n}(void) __attribute__((alias("body")));' for n in range(functions))
    (folder / "library.c").write_text("\n".join(["void body(void) {}", *aliases]))
    subprocess.run(["cc", "-shared", "library.c", "-o", "librt.so.100"], cwd=folder, check=True)
    for number in range(1, count):
        shutil.copy(folder / "librt.so.100", folder / f"librt.so.10{number}")
    return {"LIBRARIES": str(folder)}


@pytest.mark.parametrize("sessions", [1, 2])
def test_too_many_libraries_at_once_or_in_all(sessions, diary, tmp_path):
    each = C.MAX_MODULES // sessions + 1
    env = libraries(tmp_path, each * sessions) | {"COUNT": str(each)}
    steps = (Step(Kind.REOPEN),) * (sessions - 1) + (Step(),)
    with pytest.raises(CannotTestError, match="past a limit: the target loads over 64 libraries"):
        ask(diary.subject("unusual.c", "libraries", env), RECORD, steps=steps)
    assert len(diary.take("open")) == sessions


def test_too_many_imports(tmp_path):
    env = libraries(tmp_path, 1, functions=2049) | {"COUNT": "2049"}
    with pytest.raises(CannotTestError, match="past a limit: the target imports over 2048 func"):
        ask(subject("unusual.c", "imports", env), RECORD)


def test_too_many_mappings():
    manifest = subject(
        "unusual.c", "mappings", {"COUNT": "131072"}, heap_size=512 << 20, timeout=60
    )
    with pytest.raises(CannotTestError, match="past a limit: the heap has over 65536 mappings"):
        ask(manifest, RECORD)


REQUEST_BOUNDS = {
    "step_count": C.MAX_STEPS,
    "operation_count": C.MAX_OPS,
    "operation_bytes": C.MAX_OPERATIONS_BYTES,
    "dropped_count": C.MAX_SITES,
    "crash_count": C.MAX_CRASHES + 1,
    "event_count": C.MAX_EVENTS,
    "op_count": C.MAX_OPS,
    "name_count": C.MAX_FILES,
}


@pytest.mark.parametrize("field", REQUEST_BOUNDS)
def test_the_worker_ends_in_good_order_at_a_request_past_its_bounds(field):
    """Only the request's head is sent, so a worker that accepted it would wait for the rest."""
    with Worker(build_target(subject("unusual.c"))) as worker:
        worker._write(pack("request", **{field: REQUEST_BOUNDS[field] + 1}))
        assert worker._process.wait(20) == 0
        with pytest.raises(CannotTestError, match="the worker for subject ended with status 0"):
            worker.ask(RECORD)
