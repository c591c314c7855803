"""The ways in which allocators keep a heap in files: each passes, and a faulty twin is caught."""

import resource

import pytest
from support.storage import UNFLUSHED, UNORDERED, assert_caught, assert_holds, lost_in, target

from crashtest.building.build import build_target

IS_FREE = UNFLUSHED[1:]
OPEN_FAILS = ("recovers", "ct_open returned -1")

CORRECT = [
    ("synced", "msync", "page"),
    ("synced", "msync", "evict"),
    ("synced", "fsync", "page"),
    ("synced", "fdatasync", "tear"),
    ("synced", "syncfs", "page"),
    ("synced", "syscall", "page"),
    ("several", "", "page"),
    ("several", "", "kill"),
    ("growing", "ftruncate", "evict"),
    ("growing", "fallocate", "kill"),
    ("growing", "posix_fallocate", "evict"),
    ("growing", "pwrite", "evict"),
    ("growing", "map-again", "evict"),
    ("growing", "in-recovery", "kill-evict"),
    ("growing", "reservation", "evict"),
    ("growing", "fixed", "evict"),
    ("placed", "MAP_FIXED", "evict"),
    ("placed", "MAP_FIXED_NOREPLACE", "kill"),
    ("placed", "hint", "evict"),
    ("map_sync", "required", "evict"),
    ("map_sync", "optional", "page"),
    ("opening", "rename", "evict"),
    ("opening", "mkstemp", "kill"),
    ("opening", "link", "evict"),
    ("opening", "O_TMPFILE", "evict"),
    ("opening", "flock", "kill"),
    ("opening", "either-lock", "evict"),
    ("opening", "fcntl", "evict"),
    ("opening", "once", "evict"),
]

FAULTY = [
    ("mapped", "", "page", "", "durable", "root"),
    ("synced", "msync", "page", *UNORDERED),
    ("synced", "fsync", "page", *UNORDERED),
    ("synced", "syncfs", "page", *UNFLUSHED),
    ("synced", "msync", "page", "asynchronous", "durable", "root"),
    ("synced", "msync", "page", "unaligned", *IS_FREE),
    ("synced", "msync", "evict", "first-page", *IS_FREE),
    ("several", "", "page", "wrong-file", *IS_FREE),
    ("several", "", "kill", "first-file-means-all", *OPEN_FAILS),
    ("growing", "ftruncate", "kill", "length-first", "disjoint", "SIGBUS"),
    ("growing", "fallocate", "evict", "length-unflushed", "durable", "SIGSEGV"),
    ("growing", "in-recovery", "evict", *UNORDERED),
    ("growing", "reservation", "evict", "length-unflushed", "durable", "SIGSEGV"),
    ("growing", "fixed", "evict", "length-unflushed", "durable", "SIGSEGV"),
    ("placed", "MAP_FIXED", "evict", *UNORDERED),
    ("placed", "", "restart", "anywhere", "durable", "SIGSEGV"),
    ("placed", "", "restart", "moved", "durable", "SIGSEGV"),
    ("map_sync", "required", "evict", *UNORDERED),
    ("map_sync", "optional", "page", "refusal-ignored", "durable", "root"),
    ("opening", "rename", "evict", "magic-unflushed", *OPEN_FAILS),
    ("opening", "flock", "kill", "lock-file", *OPEN_FAILS),
    ("opening", "once", "evict", *UNORDERED),
]


@pytest.mark.parametrize(("storage", "way", "fault"), CORRECT)
def test_correct_allocator_passes(storage, way, fault):
    assert_holds(target(storage, way), fault)


@pytest.mark.parametrize(("storage", "way", "fault", "planted", "broken", "cause"), FAULTY)
def test_faulty_twin_is_caught(storage, way, fault, planted, broken, cause):
    manifest = target(storage, way, planted)
    assert_caught(manifest, fault, broken, cause)


def test_msync_outside_the_heap_is_named():
    violation = assert_caught(target("synced", "msync", "outside"), "page", *IS_FREE)
    assert "outside the heap" in " ".join(violation.notes)


def pages_touched(manifest):
    """Page faults in all the processes of a run that passes. sparse.c checks the file itself."""
    build_target(manifest)
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt
    assert_holds(manifest, "evict")
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt - before


@pytest.mark.parametrize(("way", "gibibytes"), [("ftruncate", 1), ("posix_fallocate", 64)])
def test_sparse_heap_costs_the_pages_touched(way, gibibytes):
    small = pages_touched(target("sparse", way, heap_size=8 << 20))
    assert 0 < pages_touched(target("sparse", way, heap_size=gibibytes << 30)) < 2 * small


def test_fault_at_the_end_of_a_sparse_heap_is_caught():
    planted, *expected = UNORDERED
    manifest = target("sparse", "", planted, heap_size=64 << 30)
    violation = assert_caught(manifest, "evict", *expected)
    (lost,) = (row for row in violation.stores if row.role == "Lost")
    assert int(lost.place.removeprefix("heap+"), 16) > 32 << 30


def redirected(folder, way, planted=""):
    directory = str(folder / "mnt" / "pmem")
    return target("hard_coded", way, planted, {"HEAP_DIRECTORY": directory}, redirect=directory)


@pytest.mark.parametrize("way", ["open", "parents", "chdir", "constructor"])
def test_hard_coded_directory_is_redirected(way, tmp_path):
    assert_holds(redirected(tmp_path, way), "evict", in_process=way in ("open", "parents"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("way", ["open", "constructor"])
def test_fault_in_a_redirected_directory_is_caught(way, tmp_path):
    planted, *expected = UNORDERED
    violation = assert_caught(redirected(tmp_path, way, planted), "evict", *expected)
    assert lost_in(violation) == {"storage_write_cell()"}
    assert not list(tmp_path.iterdir())
