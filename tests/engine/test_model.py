"""The crash model and its search, against the litmus traces and against a naive model."""

import functools
import json
from pathlib import Path

import pytest
from cffi import FFI
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import naive_model

from crashtest.base.cache import cached
from crashtest.base.directories import NATIVE
from crashtest.base.records import C, pack
from crashtest.building.compiler import default_compiler, run_tool
from crashtest.workers.protocol import fault_record

TESTS = Path(__file__).parents[1]
LITMUS = json.loads((TESTS / "litmus.json").read_text())
FAULTS = ["kill", "evict", "tear", "page"]
FILE_BYTES = 8192
NO_BUDGET = 1 << 30
LATER_FLAGS = {  # of each word but the first
    "copy": lambda fault: C.FLAG_SAME_COPY,
    "write": lambda fault: C.FLAG_JOINED if fault in ("kill", "page") else C.FLAG_SAME_COPY,
}

ffi = FFI()
ffi.cdef("""
    void shim_init(void);
    void shim_append(int, int, int, uint64_t, uint64_t, uint64_t);
    void shim_append_crash(int, uint32_t *, uint32_t);
    bool shim_at_end(void);
    uint64_t shim_word(uint64_t);
    void trace_clear(void);
    void shim_reset(const char *);
    void image_advance(void);
    bool image_next_raises_floor(void);
    uint32_t image_list_lost(uint32_t *);
    void search_begin(uint32_t, uint32_t, bool, uint64_t);
    bool search_next(void);
    bool search_sampled(void);
    void search_start_run(void);
    uint64_t search_read(uint64_t, size_t);
    uint64_t search_overwrite(uint64_t, size_t);
    void search_show_twin(void);
    void search_hide_twin(void);
""")


@functools.cache
def model():
    compiler = default_compiler()
    sources = sorted([*NATIVE.glob("base/*.c"), *NATIVE.glob("model/*.c")])
    sources.append(TESTS / "subjects" / "toys" / "model_shim.c")
    command = [*compiler.command, "-std=gnu11", "-D_GNU_SOURCE", "-O1", "-fno-strict-aliasing"]
    command += ["-shared", "-fPIC", "-Wl,-Bsymbolic", f"-I{NATIVE}", *map(str, sources)]
    contents = [path.read_bytes() for path in (*sources, *sorted(NATIVE.rglob("*.h")))]
    inputs = [compiler.version, command, *contents]
    path = cached("model.so", inputs, lambda path: run_tool([*command, "-o", path]))
    library = ffi.dlopen(str(path))
    library.shim_init()
    return library


def load(fault, events):
    """Put a trace into the model, as the recorder would have written it."""
    append = model().shim_append
    model().trace_clear()
    model().shim_reset(pack("fault", **fault_record(fault)))
    append(C.EVENT_FILE, 0, 0, 0, 1, FILE_BYTES)
    memory = {}
    for event in events:
        op, thread, address = event["op"], event["thread"], event.get("address", 0)
        for number, (word, value) in enumerate(naive_model.stores_of(event)):
            flags = C.FLAG_STREAM if op == "stream" else number and LATER_FLAGS[op](fault)
            append(C.EVENT_STORE, flags, thread, word, memory.get(word, 0), value)
            memory[word] = value
        if op in ("clwb", "stream", "clflush"):
            kind = C.EVENT_CLFLUSH if op == "clflush" else C.EVENT_CLWB
            append(kind, 0, thread, address - address % 64, 0, 64)
        elif op == "fence":
            append(C.EVENT_FENCE, 0, thread, 0, 0, 0)
        elif op == "msync":
            append(C.EVENT_SYNC, 0, thread, address - address % 4096, 0, 4096)
        elif op == "fsync":
            append(C.EVENT_SYNC, 0, thread, 0, 0, FILE_BYTES)


def follow_to_end():
    while not model().shim_at_end():
        model().image_advance()


def search(recover, blind=False, budget=NO_BUDGET, samples=0):
    """What `recover` returns on each image that the search picks at the present point."""
    model().search_begin(budget, samples, blind, 1)
    results = []
    while not results or model().search_next():
        model().search_start_run()
        results.append(recover())
    return results


def image(words):
    return tuple(map(model().shim_word, words))


def enumerate_images(words):
    return set(search(lambda: image(words), blind=True))


def images_anywhere(fault, events, words):
    """Crashing only where a floor is about to rise, and at the end, must be enough."""
    load(fault, events)
    found = set()
    while not model().shim_at_end():
        if model().image_next_raises_floor():
            found |= enumerate_images(words)
        model().image_advance()
    return found | enumerate_images(words)


def images_at_end(fault, events, words):
    """The kill pins the crash to the end. It makes nothing durable under the other faults."""
    load(fault, events)
    model().shim_append_crash(C.CRASH_SIMULATED_KILL, ffi.NULL, 0)
    follow_to_end()
    return enumerate_images(words)


def test_every_litmus_trace_is_there():
    assert len(LITMUS) == 39


@pytest.mark.parametrize("case", LITMUS, ids=lambda case: f"{case['fault']}: {case['name']}")
def test_litmus_trace_leaves_exactly_its_images(case):
    arguments = case["fault"], case["events"], case["words"]
    anywhere, at_end = ({*map(tuple, case[key])} for key in ("crash_anywhere", "crash_at_end"))
    assert images_anywhere(*arguments) == anywhere
    assert images_at_end(*arguments) == at_end
    assert naive_model.images_anywhere(*arguments) == anywhere
    assert naive_model.images_at_end(*arguments) == at_end


# Neighbours within a line, a sector and a page, and across the boundary of each.
WORDS = [0, 8, 56, 64, 504, 512, 4096]
VALUES = [0, 1, 2, 0x80, 0x100, 0x101, 0xFF << 24, 1 << 63, (1 << 64) - 1]
OPS = ["store"] * 6 + ["clwb", "fence"] * 3 + ["stream", "copy"] * 3
OPS += ["write", "clflush", "msync", "fsync"]
EVENTS = [
    {"op": op, "thread": thread, "address": address}
    for op in OPS
    for thread in (0, 0, 1)
    for address in WORDS
]


def event_with(event, value):
    """A copy or a write takes three words, as far as they lie in one page."""
    words = [word for word in WORDS if word // 4096 == event["address"] // 4096]
    start = words.index(event["address"])
    several = {"addresses": words[start : start + 3]} if event["op"] in LATER_FLAGS else {}
    return {**event, "value": value, **several}


traces = st.lists(
    st.builds(
        event_with,
        st.sampled_from(EVENTS),
        st.sampled_from(VALUES),
    ),
    min_size=4,
    max_size=10,
)
spans = st.builds(
    lambda word, offset, size: (word + offset, min(size, 64 - (word + offset) % 64)),
    st.sampled_from(WORDS),
    st.sampled_from([0, 0, 1, 3, 7]),
    st.sampled_from([1, 2, 8, 16, 64]),
)
seeded = settings(
    max_examples=80,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
each_fault = pytest.mark.parametrize("fault", FAULTS)


@each_fault
@settings(seeded, max_examples=200)
@given(events=traces)
def test_model_agrees_with_the_naive_one(fault, events):
    arguments = fault, events, WORDS
    assert images_at_end(*arguments) == naive_model.images_at_end(*arguments)
    assert images_anywhere(*arguments) == naive_model.images_anywhere(*arguments)


def recovery(accesses, observed):
    """A recovery that writes or reads spans, and skips the next one when it has read odd bytes."""
    written, seen, skipping = set(), [], False
    for writes, (start, size) in accesses:
        if skipping:
            skipping = False
        elif writes:
            written.update(range(start, start + size))
            if observed:
                model().search_overwrite(start, size)
        else:
            if observed:
                model().search_read(start, size)
            words = {at // 8: model().shim_word(at - at % 8) for at in range(start, start + size)}
            places = [at for at in range(start, start + size) if at not in written]
            seen.append(bytes(words[at // 8] >> at % 8 * 8 & 0xFF for at in places))
            skipping = sum(seen[-1]) % 2 == 1
    return tuple(seen)


@each_fault
@seeded
@given(
    events=traces,
    accesses=st.lists(
        st.tuples(st.sampled_from([False, False, False, True]), spans), min_size=2, max_size=6
    ),
)
def test_search_led_by_reads_sees_all_that_enumeration_does(fault, events, accesses):
    def recover_with_twin():
        seen = recovery(accesses, observed=True)
        model().search_show_twin()
        assert recovery(accesses, observed=False) == seen
        model().search_hide_twin()
        return seen

    load(fault, events)
    follow_to_end()
    enumerated = search(lambda: recovery(accesses, observed=False), blind=True)
    led = search(recover_with_twin)
    assert set(led) == set(enumerated)
    assert len(led) <= len(enumerated)


def load_dirty_lines(count):
    lines = range(0, 64 * count, 64)
    load("evict", [{"op": "store", "thread": 0, "address": line, "value": 1} for line in lines])
    follow_to_end()
    return lines


@pytest.mark.parametrize(
    ("accesses", "recoveries"),
    [
        pytest.param([], 1, id="nothing is read"),
        pytest.param([(False, (1, 63))], 1, id="only unchanged bytes are read"),
        pytest.param([(True, (0, 8)), (False, (0, 8))], 1, id="overwritten, then read"),
        pytest.param([(False, (0, 8))], 2, id="one line is read"),
        pytest.param([(False, (0, 8)), (False, (64, 8))], 3, id="one read decides the next"),
    ],
)
def test_only_what_recovery_reads_branches(accesses, recoveries):
    load_dirty_lines(100)
    assert len(search(lambda: recovery(accesses, observed=True))) == recoveries


@pytest.mark.parametrize(("budget", "sampled"), [(16, False), (15, True)])
def test_a_spent_budget_is_admitted(budget, sampled):
    lines = load_dirty_lines(4)
    found = search(lambda: image(lines), blind=True, budget=budget)
    assert (len(set(found)), model().search_sampled()) == (budget, sampled)


def test_samples_are_biased_to_the_extremes():
    lines = load_dirty_lines(100)
    found = search(lambda: image(lines), blind=True, budget=1, samples=3)
    assert [sum(values) for values in found] == [0, 100, 99, 1]
    assert sum(image(lines)) == 0


@pytest.mark.parametrize("fault", FAULTS[1:])
@seeded
@given(events=traces, choice=st.integers(0, 1000))
def test_a_sampled_image_is_legal_and_its_lost_stores_restore_it(fault, events, choice):
    def image_and_lost():
        lost = ffi.new("uint32_t[]", 3 * len(events))
        return image(WORDS), lost, model().image_list_lost(lost)

    load(fault, events)
    follow_to_end()
    found = search(image_and_lost, blind=True, budget=2, samples=8)
    assert {values for values, _, _ in found} <= naive_model.images_at_end(fault, events, WORDS)
    values, lost, count = found[choice % len(found)]
    model().shim_append_crash(C.CRASH_POWER, lost, count)
    follow_to_end()
    assert enumerate_images(WORDS) == {values}
