"""One order of a structure's operations must explain its answers and its contents."""

import itertools
import subprocess

import pytest
from support.cells import SOURCE, report_of, request_of, site_of, worker_of
from support.forms import X86_ONLY

from crashtest.base.directories import NATIVE, TARGETS
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import Kind, Step

pytestmark = X86_ONLY  # elsewhere a thread is not stopped at a store

PAUSES = range(1, 7)
OTHER = {"thread": 1}


def causes(worker, fault, first, second, before="put 1 a"):
    """What is wrong if `first` is stopped at each point in turn, and `second` then runs."""
    requests = (request_of(fault, before, (first, {"pause": n}), (second, OTHER)) for n in PAUSES)
    return {each.cause: each for each in (report_of(worker, one) for one in requests) if each}


def contended(hasty=0):
    """Each pair of operations on one cell, with the first stopped at each point, and a third."""
    pairs = itertools.product(["put 1 b", "take 1", "get 1"], repeat=2)
    for (first, second), pause in itertools.product(pairs, PAUSES):
        yield "put 1 a", {"hasty": hasty}
        yield first, {"pause": pause, "hold": 1, "hasty": hasty}
        yield second, {"thread": 1, "pause": pause % 3, "hasty": hasty}
        yield "get 1", {"thread": 2, "hasty": hasty}


@pytest.mark.parametrize(("fault", "hasty"), [("kill", 0), ("evict", 1)])
def test_sound_answers_pass_with_further_crashes_and_real_kills(fault, hasty):
    kills = C.OPTION_REAL_KILLS | C.OPTION_TIMED_KILLS if fault == "kill" else 0
    request = request_of(fault, *contended(hasty), crashes=3, options=kills | C.OPTION_TWICE)
    with worker_of() as worker:
        assert not report_of(worker, request)


@pytest.mark.parametrize(
    ("bug", "fault", "harmless", "lost"),
    [
        ("reads before the write-back", "evict", "kill", ["STORE"]),
        ("shows a copy early", "kill", "restart", []),
    ],
)
def test_an_answer_that_a_crash_takes_back(bug, fault, harmless, lost):
    with worker_of(bug) as worker:
        assert not causes(worker, harmless, "put 1 b", "get 1")
        (violation,) = causes(worker, fault, "put 1 b", "get 1").values()
    assert violation.property == "durable"
    assert violation.cause == (
        '`get 1` (step 3) answered "[b]", and the crash took that back. That answer needs '
        "`put 1 b` (step 2), which was still in flight, to come first. In the order that leaves "
        'the contents after the crash, it answers "[a]".'
    )
    assert violation.lost == tuple(map(site_of, lost))
    assert violation.story[-1].text == 'get 1 -> "[b]"'


def test_an_operation_in_flight_has_told_its_caller_nothing():
    """A take gives its answer before it has changed anything."""
    with worker_of() as worker:
        assert not causes(worker, "evict", "take 1", "put 2 b")


@pytest.mark.parametrize(
    ("bug", "steps", "words"),
    [
        (
            "shows a blank",
            ("put 1 b", "get 1"),
            'answered "[?]". No order of the steps gives that,',
        ),
        ("takes before it locks", ("take 1", "take 1"), "gives both that and the other answers"),
        ("answers what it replaced, unlocked", ("put 1 b", "put 1 c"), "the other answers"),
    ],
)
def test_an_answer_that_is_wrong_without_a_crash(bug, steps, words):
    with worker_of(bug) as worker:
        (cause,) = causes(worker, "restart", *steps)
    assert words in cause


def test_an_answer_that_only_an_order_with_other_contents_gives():
    with worker_of("takes before it locks") as worker:
        (cause,) = causes(worker, "restart", "take 1", "put 1 b")
    assert cause == (
        '`take 1` (step 2) answered "[a]". No order of the steps gives both that and the contents '
        "they left, whatever a crash leaves. In one that leaves the same contents, it answers "
        '"[b]".'
    )


def test_a_wrong_answer_counts_however_many_steps_follow():
    steps = ["put 1 a", Step(Kind.REOPEN), "get 1", *["put 2 b", "take 2"] * 3]
    with worker_of("forgets the copies") as worker:
        violation = report_of(worker, request_of("restart", *steps, sought=frozenset(["durable"])))
    assert violation.cause.startswith('`get 1` (step 3) answered "[-]". No order')


def test_a_wrong_answer_after_recovery():
    with worker_of("forgets the copies") as worker:
        violation = report_of(worker, request_of("kill", "put 1 a", "get 1"))
    assert (violation.property, violation.cause) == (
        "disjoint",
        'After recovery, a further `get 1` answers "[-]". With the same contents and no crash, it '
        'answers "[a]".',
    )


def test_a_crash_may_take_back_what_came_after_a_checkpoint_but_no_answer_may_be_wrong():
    steps = [*itertools.islice(contended(), 40)]
    steps[8:8] = [Step(Kind.CHECKPOINT)]
    with worker_of(cflags=("-DCHECKPOINTS",)) as worker:
        assert not report_of(worker, request_of("evict", *steps, crashes=2))
    with worker_of("shows a blank", cflags=("-DCHECKPOINTS",)) as worker:
        (cause,) = causes(worker, "evict", "put 1 b", "get 1")
    assert 'answered "[?]"' in cause


def test_an_answer_that_holds_an_address_is_refused():
    refusal = pytest.raises(CannotTestError, match="An answer must hold no addresses")
    with worker_of("answers with an address") as worker, refusal:
        worker.ask(request_of("kill", "put 1 a", "get 1", options=C.OPTION_TWICE))


def test_a_prebuilt_library_in_cpp_that_forbids_undefined_symbols_can_answer(tmp_path):
    source, library = tmp_path / "wrong.cpp", tmp_path / "libcells.so"
    source.write_text(
        '#include "crashtest_structure.h"\n'
        'extern "C" void from_cpp(const void *text, size_t size) { crashtest_answer(text, size); }'
    )
    folders = [f"-I{NATIVE / 'include'}", f"-I{TARGETS / 'common'}"]
    renamed = ["-c", "-Dcrashtest_answer=from_cpp", SOURCE, "-o", tmp_path / "cells.o"]
    subprocess.run(["gcc", "-fPIC", *folders, *renamed], check=True)
    linked = ["-shared", "-Wl,-z,defs", source, tmp_path / "cells.o", "-o", library]
    subprocess.run(["gcc", "-fPIC", "-fvisibility=hidden", *folders, *linked], check=True)
    with worker_of("forgets the copies", sources=(), libs=(library,)) as worker:
        assert 'answers "[-]"' in report_of(worker, request_of("kill", "put 1 a", "get 1")).cause
