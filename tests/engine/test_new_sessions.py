"""Each session is a new process, as in life: its addresses are others, and malloc is strict."""

import pytest
from support.toys import replayed
from support.verdict_subjects import breaks, holds, only_on_x86, subject

pytestmark = only_on_x86
ADDRESSES = ["global", "function", "malloc", "stack", "thread-local", "constructor", "vtable"]


@pytest.mark.parametrize("way", [*ADDRESSES, "libc", "thread"])
def test_a_stored_address_goes_stale_and_is_named(way):
    manifest = subject("addresses.cpp", way)
    violation = breaks(manifest, "restart")
    assert ("returned -1" if way == "thread" else "SIGSEGV") in violation.cause
    (note,) = violation.notes
    assert "stale: addresses.cpp:" in note and "heap+0x4000" in note
    assert replayed(manifest, violation)[0] == ("OPEN_FAILED" if way == "thread" else "SIGNAL")


def test_a_stored_address_goes_stale_in_disguise_too():
    assert "SIGSEGV" in breaks(subject("addresses.cpp", "masked"), "restart").cause


@pytest.mark.parametrize("way", ["global", "malloc", "vtable", "thread"])
def test_an_address_that_each_opening_stores_anew_is_sound(way):
    assert holds(subject("addresses.cpp", way, {"RENEW": "1"}), "evict", crashes=2).exhaustive


@pytest.mark.parametrize("way", ["thread", "thread-local", "stack", "function"])
def test_a_trace_that_an_address_steers_replays_in_another_worker(way):
    manifest = subject("steered.c", way)
    assert replayed(manifest, breaks(manifest, "evict", "disjoint"))[0] == "NOT_ALLOCATED"


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("twice", "double free"),
        ("realloc", "double free"),
        ("interior", "invalid pointer"),
        ("overrun", "past the end"),
        ("after-free", "a freed block"),
    ],
)
def test_what_glibc_catches_is_caught(way, words):
    violation = breaks(subject("misuse.c", way), "restart")
    assert "SIGABRT" in violation.cause and words in violation.output


@pytest.mark.parametrize("way", ["", "within-rounding"])
def test_what_glibc_allows_is_allowed(way):
    holds(subject("misuse.c", way), "kill")
