"""A stopped thread's stores may stay in its store buffer, just as far as x86-TSO allows.

Each litmus test is two programs for subjects/concurrent/litmus.c. The outcomes of all schedules are
compared with those of an abstract x86-TSO machine, which is written here.
"""

import functools
import itertools
import random
import re

import pytest
from support.cells import SOURCE, report_of, request_of, worker_of
from support.concurrent_toys import CONCURRENT, SAFE, concurrent_toy
from support.forms import X86_ONLY

from crashtest.base.directories import TARGETS
from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.manifest import Manifest
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

pytestmark = X86_ONLY

END_OF_TRIAL, FIRST_PROGRAM, LOG, REGISTERS = 99, 100, 4096, 4
FEWEST_FIRST_LOADS, MOST_FIRST_LOADS = 5, 12  # it depends on the compiler
VARIABLES, SHOWN = "xyhist", "xyhi"

# The programs, and the registers of the outcome that the test is about.
ALLOWED = {
    "SB": ("Wx1Ry0", "Wy1Rx1", (0, 0)),
    "SB in the heap": ("Wh1Ri0", "Wi1Rh1", (0, 0)),
    "SB with one mfence": ("Wx1Mx0Ry0", "Wy1Rx1", (0, 0)),
    "SB with sfences": ("Wx1Sx0Ry0", "Wy1Sx0Rx1", (0, 0)),
    "SB on a thread's own variable": ("Wx1Mx0Rt0", "Wt1Rx1", (0, 0)),
    "SB that reads its own stores": ("Wx1Rx0Ry1", "Wy1Ry2Rx3", (1, 0, 1, 0)),
    "SB with only the later store hidden": ("Wh1Wx1Ry0", "Wy1Mx0Rx1Rh2", (0, 0, 1)),
    "n6, where a hidden store lands on a later one": ("Wx1Rx0Ry1", "Wy2Wx2", (1, 0)),
}
FORBIDDEN = {
    "MP": ("Wx1Wy1Rh2", "Ry0Rx1", (1, 0)),
    "MP with the flag in the heap": ("Wx1Wh1Ry2", "Rh0Rx1", (1, 0)),
    "MP with a flag that is written back": ("Wx1Wh1Fh0Ry2", "Rh0Rx1", (1, 0)),
    "MP with the flag on a stack": ("Rs0Rx1", "Wx1Ws1Ry2Kx0", (1, 0)),
    "MP with the flag in a thread's own variable": ("Rt0Rx1", "Wx1Wt1Ry2", (1, 0)),
    "MP with a flag that memcpy sets": ("Wx1Cy1Rh2", "Ry0Rx1", (1, 0)),
    "MP with a thread that spins": ("Wx1Wy1Rh2", "Ly0Rx0", (0,)),
    "MP through pthread_once": ("Ox1Ry1", "Ox1Rx0", (0,)),
    "LB": ("Rx0Wy1Rh2", "Ry1Wx1Ri3", (1, 1)),
    "SB with mfences": ("Wx1Mx0Ry0", "Wy1Mx0Rx1", (0, 0)),
    "SB with exchanges": ("Xx1Ry0", "Xy1Rx1", (0, 0)),
    "SB with a membarrier": ("Wx1Ry0", "Wy1Bx0Rx1", (0, 0)),
    "a load that misses its own store": ("Wx1Ry1Rx0", "Wy1Rx2", (0,)),
}


def random_programs(chance):
    registers = iter(range(REGISTERS))

    def instruction():
        verb, name = chance.choice("WWWWRRRRXCMSF"), chance.choice(SHOWN)
        register = next(registers, None) if verb == "R" else None
        if register is None:
            return f"{verb.replace('R', 'W')}{name}{chance.randint(1, 3)}"
        return f"R{name}{register}"

    return tuple("".join(instruction() for _ in range(4)) for _ in range(2))


GENERATED = [random_programs(random.Random(number)) for number in range(12)]
PAIRS = [*(test[:2] for test in (ALLOWED | FORBIDDEN).values()), *GENERATED]


def changed(items, index, value):
    return (*items[:index], value, *items[index + 1 :])


def moves(state, thread):
    """The states to which one step of a thread, or of its buffer, leads."""
    programs, buffers, memory, registers = state
    buffer = buffers[thread]
    if buffer:
        yield programs, changed(buffers, thread, buffer[1:]), changed(memory, *buffer[0]), registers
    if not programs[thread]:
        return
    verb, name, digit = programs[thread][:3]
    place, number = VARIABLES.index(name), int(digit)
    seen = dict(buffer).get(place, memory[place])
    waits = {"M": buffer, "X": buffer, "O": buffer, "B": any(buffers), "L": not seen}
    if verb in "WC":
        buffers = changed(buffers, thread, (*buffer, (place, number)))
    elif verb in "XO":
        memory = changed(memory, place, number)
    elif verb == "R":
        registers = changed(registers, number, seen)
    if not waits.get(verb):
        yield changed(programs, thread, programs[thread][3:]), buffers, memory, registers


def outcomes_by_tso(programs):
    @functools.cache
    def onward(state):
        following = [*moves(state, 0), *moves(state, 1)]
        if not following:
            return {(*state[3], *state[2][: len(SHOWN)])}
        return set().union(*map(onward, following))

    return onward((programs, ((), ()), (0,) * len(VARIABLES), (0,) * REGISTERS))


def pauses_of(program):
    """Each place at which it can be stopped. Some loads and a point come before its own."""
    stores, loads = len(re.findall("[WXCO]", program)), len(re.findall("[RL]", program))
    hiding = itertools.product(range(1, loads + 1), range(program.count("W")))
    return [
        *(C.PAUSE_AT_POINT + n for n in range(1, stores + len(re.findall("[MSF]", program)) + 3)),
        *(C.PAUSE_AT_LOAD + n for n in range(FEWEST_FIRST_LOADS, MOST_FIRST_LOADS + loads + 1)),
        *(C.PAUSE_BUFFERED + n + C.PAUSE_BUFFERED_SPAN * latest for n, latest in hiding),
        C.PAUSE_AT_DRAIN + 1,
    ]


def steps_of(pair):
    """Each program stopped at each place, with either first. A trial ends when both have."""
    first = FIRST_PROGRAM + 2 * PAIRS.index(pair)
    stopped = [
        [Step(Kind.SCRATCH, first + thread, thread=thread, pause=n) for n in pauses_of(program)]
        for thread, program in enumerate(pair)
    ]
    ending = (Step(Kind.SCRATCH), Step(Kind.SCRATCH, END_OF_TRIAL, thread=1))
    yield Step(Kind.SCRATCH, thread=1)
    for trial in itertools.product(*stopped):
        yield from (*trial, *ending, *reversed(trial), *ending)


@pytest.fixture(scope="module")
def outcomes():
    """Gives the set of them for a pair of programs: the registers, and then the variables."""
    manifest = Manifest(
        path=CONCURRENT / "litmus.toml",
        name="litmus",
        sources=(CONCURRENT / "litmus.c",),
        include=(TARGETS / "common",),
        heap_size=1 << 16,
        threads=2,
        env={"PROGRAMS": " ".join(itertools.chain.from_iterable(PAIRS))},
    )

    def of(pair):
        fields = {"task": C.TASK_RECORD, "options": C.OPTION_DUMP, "threads": 2}
        reply = worker.ask(Request("restart", tuple(steps_of(pair)), **fields))
        assert not reply.violations
        assert not reply.record.caveats & C.CAVEAT_UNSEEN_STORES  # the trace explains the heap
        recording = Recording(reply.trace)
        stores = map(recording.events.__getitem__, recording.indices(C.EVENT_STORE))
        logged = (each.after.to_bytes(8, "little") for each in stores if each.location >= LOG)
        return {(*word[:REGISTERS], *(byte - 1 for byte in word[REGISTERS:])) for word in logged}

    with Worker(build_target(manifest)) as worker:
        yield of


@pytest.mark.parametrize("name", ALLOWED | FORBIDDEN)
def test_the_outcomes_are_those_of_tso(name, outcomes):
    *pair, registers = (ALLOWED | FORBIDDEN)[name]
    seen = outcomes(tuple(pair))
    assert seen == outcomes_by_tso(tuple(pair))
    assert any(each[: len(registers)] == registers for each in seen) == (name in ALLOWED)


def test_generated_programs_do_nothing_that_tso_forbids(outcomes):
    for pair in GENERATED:
        assert set() < outcomes(pair) <= outcomes_by_tso(pair), pair


def peterson(folder, order, place):
    return Worker(build_target(concurrent_toy(folder, "peterson", f"ORDER={order} {place}")))


def contention(fault, **fields):
    steps = [Step()]
    for pause in (*range(C.PAUSE_BUFFERED + 1, C.PAUSE_BUFFERED + 13), C.PAUSE_AT_DRAIN + 1):
        steps += [Step(pause=pause), Step(thread=1), Step(label=1)]
        steps += [Step(Kind.SCRATCH, thread=1), Step(Kind.FREE, repeat=3)]
    return Request(fault, tuple(steps), frozenset(SAFE), threads=2, **fields)


@pytest.mark.parametrize("place", ["IN_A_GLOBAL", "IN_HEAP"])
def test_petersons_lock_needs_sequential_consistency(place, tmp_path):
    with peterson(tmp_path, "__ATOMIC_SEQ_CST", place) as worker:
        assert not report_of(worker, contention("kill", options=C.OPTION_REAL_KILLS))
    with peterson(tmp_path, "__ATOMIC_RELEASE", place) as worker:
        violation = report_of(worker, contention("kill"))
    assert violation.property in ("durable", "disjoint")
    lines = (CONCURRENT / "peterson.c").read_text().splitlines()
    unseen = [row.site for row in violation.stops if row.role == "Unseen"]
    marks = [lines[int(site.removeprefix("peterson.c:")) - 1].split()[-2] for site in unseen[:2]]
    assert sorted(marks) == ["TURN", "WANTS"]


@pytest.mark.parametrize("objects", [1, 20])
def test_a_stop_before_the_drain_finds_that_after_any_number_of_loads(objects, tmp_path):
    steps = (Step(repeat=objects), Step(pause=C.PAUSE_AT_DRAIN + 1), Step(thread=1))
    with peterson(tmp_path, "__ATOMIC_RELEASE", "IN_A_GLOBAL") as worker:
        violation = report_of(worker, Request("restart", steps, frozenset(["disjoint"]), threads=2))
    assert [row.role for row in violation.stops][:3] == ["Stopped", "Unseen", "Unseen"]
    assert violation.stops[0].site.startswith("toy.c:")


def test_a_hidden_store_to_the_heap_enters_the_trace_only_when_it_drains(tmp_path):
    steps = (Step(), Step(pause=C.PAUSE_BUFFERED + 1), Step(thread=1))
    request = Request("evict", steps, task=C.TASK_RECORD, options=C.OPTION_DUMP, threads=2)
    with peterson(tmp_path, "__ATOMIC_RELEASE", "IN_HEAP") as worker:
        recording = Recording(worker.ask(request).trace)
    stop = next(each for each in recording.stops if each.kind == C.STOP_AFTER_LOAD)
    end = next(index for index in recording.indices(C.EVENT_END) if index > stop.point)
    before, late = recording.events[stop.point - 1], recording.events[end + 1]
    assert (before.kind, before.thread) == (C.EVENT_BEGIN, 0)
    assert (late.kind, late.thread) == (C.EVENT_STORE, 0)
    assert "peterson.c" in str(recording.line_of(late))


ENDS_IN_A_TAIL_CALL = f"""#define ct_apply apply_to_cells
#include "{SOURCE}"
#undef ct_apply
static volatile int stored, loaded;
static pthread_mutex_t last_lock = PTHREAD_MUTEX_INITIALIZER;
void ct_apply(const char *text, size_t size) {{
    stored = 1;
    (void)loaded;
    pthread_mutex_lock(&last_lock);
    apply_to_cells(text, size);
    pthread_mutex_unlock(&last_lock);
}}
"""


def test_an_op_has_a_buffer_although_the_one_before_ended_in_a_tail_call(tmp_path):
    """The one before may be in the same workload, or in the last that this process ran."""
    source = tmp_path / "tail.c"
    source.write_text(ENDS_IN_A_TAIL_CALL)
    other = ("get 1", {"thread": 1})
    stopped, unstopped = (("get 1", {"pause": C.PAUSE_AT_DRAIN + count}) for count in (1, 99))
    steps = (other, stopped, other, unstopped, stopped, other, unstopped)
    request = request_of("evict", *steps, task=C.TASK_RECORD, options=C.OPTION_DUMP)
    with worker_of(sources=(source,), cflags=("-O2",)) as worker:
        for _ in range(4):
            stops = Recording(worker.ask(request).trace).stops
            assert sum(stop.kind == C.STOP_HIDDEN_STORE for stop in stops) == 2
