"""Each way to read, write or sync the heap is followed, or named in the result, or refused."""

import subprocess

import pytest
from support.command import COMMAND
from support.verdict_subjects import FOLDER, breaks, holds, only_on_x86, result_of, subject

from crashtest.base.errors import CannotTestError

pytestmark = only_on_x86
FOLLOWED = ["fortified", "syscall", "instruction", "dlsym", "stream", "sendfile", "splice"]
UNFOLLOWED = {"process_vm_readv": "process_vm_readv", "unknown-number": "system call 310"}


@pytest.mark.parametrize("way", FOLLOWED)
def test_a_read_that_is_followed_finds_the_bug_and_stays_exhaustive(way):
    result = result_of(subject("reads.c", way), "evict", ["recovers"])
    assert result.violations[0].cause == "ct_open returned -1."
    assert holds(subject("reads.c", way, {"SOUND": "1"}), "evict").exhaustive


@pytest.mark.parametrize(("way", "name"), UNFOLLOWED.items())
def test_a_read_that_is_not_followed_is_named_and_sampled(way, name):
    result = holds(subject("reads.c", way, {"SOUND": "1"}), "evict")
    assert not result.exhaustive
    assert result.notes[0].startswith(f"Sampled: the reads of {name} were not seen. ")
    assert breaks(subject("reads.c", way), "evict", steps=8).cause == "ct_open returned -1."


def test_state_outside_the_heap_is_named(tmp_path):
    result = holds(subject("outside.c", str(tmp_path / "state")), "evict")
    assert not result.exhaustive
    assert any(str(tmp_path / "state") in note for note in result.notes)


def syncing(way):
    return subject("syncs.c", way, libs=("pmem",), install_hint="libpmem-dev")


@pytest.mark.parametrize(
    "way",
    [
        "o-sync-stream",
        "stream-fsync",
        "deep",
        "instruction",
        "dlsym",
        "raw-pwritev2",
        "view",
        "unlocked",
    ],
)
def test_every_real_sync_counts(way):
    assert holds(syncing(way), "page").exhaustive


@pytest.mark.parametrize(
    "way", ["stream", "shallow", "read-only-view", "ignored", "late-o-sync", "locked"]
)
def test_what_syncs_nothing_does_not_count(way):
    (lost,) = breaks(syncing(way), "page", "durable").lost
    assert lost.startswith("syncs.c:")


def test_a_lost_store_is_reported_with_the_call_that_may_have_synced_it():
    (note,) = breaks(syncing("child"), "page", "durable", steps=1).notes
    assert "calls system, which is not followed" in note


@pytest.mark.parametrize(
    ("way", "name"), [("aio", "aio_fsync"), ("ring", "io_uring_setup"), ("symlink", "symlink")]
)
def test_what_would_raise_false_alarms_is_refused_by_name(way, name):
    with pytest.raises(CannotTestError, match=f"it calls {name},"):
        result_of(syncing(way), "page")


@pytest.mark.parametrize("way", ["pmem_persist", "fdatasync"])
def test_a_function_of_the_targets_own_is_not_replaced(way, tmp_path):
    library = tmp_path / "libown.so"
    subprocess.run(
        [*COMMAND, "cc", "-O2", "-shared", FOLDER / "own_library.c", "-o", library], check=True
    )
    assert breaks(subject("own_caller.c", way, libs=(library,)), "evict", "durable").lost


def test_calls_keep_the_errors_that_they_have_on_a_disk():
    holds(subject("errors.c"), "kill")
