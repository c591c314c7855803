"""`crashtest bench`: the shape of what it gives, and exact counts. Nothing here asserts a time."""

import json
import signal
import subprocess
import time

import psutil
import pytest
from support.command import COMMAND, FLUSH_ON_ALLOCATION, crashtest, user_environment, write_slots

from crashtest.base.errors import CannotTestError
from crashtest.benchmarks.costs import measuring
from crashtest.benchmarks.costs.harness import NoAllocatorError, Run, build_program, run_program
from crashtest.benchmarks.costs.survey import Survey
from crashtest.benchmarks.costs.write_backs import count_write_backs
from crashtest.config.catalog import built_in_paths, find_target

MIB = 1 << 20
LABELS = {
    **dict.fromkeys(
        ["flushes", "fences", "written"],
        ("allocate", "free", "allocate after random frees", "free in random order"),
    ),
    "whole-update": ("flushes", "fences"),
    "latency": ("median", "p99.9", "longest"),
    "latency-fullness": ("live",),
    **dict.fromkeys(["threadtest", "larson", "prodcon"], ("1 thread", "2 threads")),
    "small": ("allocate", "free", "allocate and link", "unlink and free"),
    **dict.fromkeys(["recovery", "recovery-share"], ("64 KiB", "256 KiB", "1 MiB", "4 MiB")),
    "open-transactions": ("1", "8", "64", "512"),
    "fragmentation": ("W1", "W2", "W3"),
}

BUMP_SOURCE = """\
/* It hands out each byte once, and wastes nothing else but its header. */
#include <crashtest_bench.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static struct { ct_ref root; size_t used; } *heap;
static size_t room;

int ct_open(const char *dir, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) return -1;
    heap = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    room = size - sizeof *heap;
    puts("opened");
    fflush(stdout);
    while (getenv("HANG")) pause();
    if (getenv("ABORT")) abort();
    if (getenv("FORGET")) heap->root = 0;
    return 0;
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    if (heap->used + size > room) return 0;
    heap->used += size;
    return sizeof *heap + heap->used - size;
}

void ct_close(void) {}
void ct_free(ct_ref ref) {}
ct_ref ct_get_root(void) { return heap->root; }
void ct_set_root(ct_ref ref) { heap->root = ref; }
void *ct_addr(ct_ref ref) { return (char *)heap + ref; }
void ct_walk(void (*visit)(ct_ref, size_t)) {}
const char *ct_check(void) { return getenv("UNSOUND"); }
void ct_bench_free_uncommitted(ct_ref ref) {}
"""


def write_bump(folder, settings=""):
    folder.mkdir()
    (folder / "bump.c").write_text(BUMP_SOURCE)
    (folder / "target.toml").write_text(f'sources = ["bump.c"]\n{settings}')
    return find_target(folder)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setenv("CRASHTEST_SCRATCH", str(folder))
    yield folder
    assert not list(folder.iterdir())


def run_once(manifest, run, patience_seconds=60):
    return run_program(manifest, build_program(manifest), run, patience_seconds)


def test_every_chart_has_a_value_wherever_one_applies():
    charts = measuring.measure([find_target("undolog"), find_target("pointerish")], 0.01)
    assert {chart.name: chart.labels for chart in charts} == LABELS
    recoveries = ("recovery", "recovery-share", "open-transactions")
    for chart in charts:
        assert "failed" not in chart.method
        present = {
            series.name: [value is not None for value in series.values] for series in chart.series
        }
        assert present == {
            "undolog": [True for _ in chart.labels],
            "pointerish": [
                chart.name not in recoveries and label != "2 threads" for label in chart.labels
            ],
            "glibc": [
                chart.name not in ("flushes", "fences", "written", "whole-update", *recoveries)
                for _ in chart.labels
            ],
        }, chart.name


@pytest.mark.parametrize("name", built_in_paths())
def test_every_built_in_allocator_runs_with_no_hooks(name):
    survey = Survey([find_target(name)], lambda _: None)
    assert not survey.failures
    if survey.skipped:
        pytest.skip(survey.skipped[0])
    subject = survey.subjects[0]
    assert b"__tsan" not in subject.program.read_bytes()
    assert len(run_once(subject.manifest, Run("small", 32 * MIB, 100))) == 4
    if any("_uncommitted(" in path.read_text() for path in subject.manifest.bench_sources):
        assert len(run_once(subject.manifest, Run("transactions", 32 * MIB, 8))) == 1


@pytest.mark.parametrize(
    ("persisting", "counts"),
    [
        (FLUSH_ON_ALLOCATION, (1, 1, 64)),
        ("", (0, 0, 0)),
        ("persist(&heap->used[slot]); persist(heap);", (2, 2, 128)),
        ("msync(heap, sizeof *heap, MS_SYNC);", (1, 1, None)),
    ],
)
def test_write_backs_are_counted_exactly_and_without_the_drivers(tmp_path, persisting, counts):
    folder = write_slots(tmp_path / "slots", {FLUSH_ON_ALLOCATION: persisting})
    found = count_write_backs(find_target(folder))
    assert found[:2] == counts[:2]
    assert found[3:6] == found[9:12] == (1, 1, 64)
    assert found[6:8] == counts[:2]
    assert found[13] == counts[1] + 1 + 3  # the free's fence, and the application's three
    if counts[2] is None:  # the page of the flags, and at most that of the last object, of nine
        assert 4096 < found[2] <= 2 * 4096
    else:
        assert found[2] == counts[2]


def test_random_order_shows_a_cost_that_the_newest_first_hides(tmp_path):
    """It flushes once more whenever it frees a slot that is not beside the last one freed."""
    far = "static uint64_t *last; if (last && last != used + 1) persist(used); last = used;"
    folder = write_slots(tmp_path / "slots", {"*used = 0;": f"*used = 0; {far}"})
    found = count_write_backs(find_target(folder), 512)
    assert found[3] == 1
    assert 1.9 < found[9] <= 2
    assert found[-1] == 128  # it has no room for 512


def test_latency_is_taken_as_full_as_the_target_allows(tmp_path):
    no_writes = "void ct_write(ct_ref ref, size_t at, const void *from, size_t size) {}"
    edits = {" && size <= SLOT_BYTES": "", "void *ct_addr": f"{no_writes}\nvoid *ct_addr"}
    folder = write_slots(tmp_path / "slots", edits)
    *times, live_bytes = run_once(find_target(folder), Run("latency", MIB, 2000))
    assert times == sorted(times)
    assert live_bytes == 253 * 1000  # its 256 slots, less a hundredth
    assert run_once(find_target(folder), Run("latency", 100_000, 2000))[-1] == 90_000


@pytest.mark.parametrize(("workload", "freed"), [("W1", 0), ("W2", 0.9), ("W3", 0.9)])
def test_an_allocator_that_reuses_nothing_wastes_what_was_freed(tmp_path, workload, freed):
    (live_bytes,) = run_once(write_bump(tmp_path / "bump"), Run(workload, 4 * MIB, 2 * MIB))
    assert live_bytes / MIB == pytest.approx(4 - 2 * freed, abs=0.05)


@pytest.mark.parametrize(
    ("variable", "run", "reason"),
    [
        ("ABORT", Run("larson", MIB), "opened; Aborted"),
        ("FORGET", Run("resur", MIB, MIB // 2), r"recovery shows 0 reachable objects, not \d+"),
        ("UNSOUND", Run("transactions", MIB, 3), "ct_check says: yes"),
        ("NOTHING", Run("transactions", MIB, 3), "rolled back 0 of 3 frees"),
        ("NOTHING", Run("threadtest", MIB, MIB), "an allocation was refused"),
        ("NOTHING", Run("larson", 1 << 60), "has no room for"),
        ("HANG", Run("larson", MIB), "did not finish in 0.2 seconds"),
    ],
)
def test_a_run_that_goes_wrong_gives_no_figure(tmp_path, variable, run, reason):
    manifest = write_bump(tmp_path / "bump", f'[env]\n{variable} = "yes"')
    with pytest.raises(CannotTestError, match=reason):
        run_once(manifest, run, 0.2 if variable == "HANG" else 60)


def test_a_target_that_is_no_allocator_is_skipped(tmp_path):
    manifest = write_bump(tmp_path / "bump", 'cflags = ["-Dct_alloc=something_else"]')
    with pytest.raises(NoAllocatorError):
        build_program(manifest)
    assert measuring.measure([manifest], 0.01) == []


def test_failures_are_reported_beside_the_other_figures(tmp_path, scratch):
    write_slots(tmp_path / "slots")  # 256 slots are too few for Threadtest
    write_slots(tmp_path / "fixed", settings=f'redirect = "{scratch}/elsewhere"')
    arguments = ("--only", "costs", "--seconds", "0.01", "--json")
    done = crashtest("bench", "./slots", "./fixed", *arguments, cwd=tmp_path)
    document = json.loads(done.stdout)
    assert (done.returncode, list(document)) == (2, ["format", "costs", "failures"])
    assert {failure["target"] for failure in document["failures"]} == {"slots"}
    charts = {chart["name"]: chart for chart in document["costs"]}
    told = "slots failed Threadtest on 1 thread: an allocation was refused"
    assert told in done.stderr
    assert told in charts["threadtest"]["method"]
    assert [series["values"] for series in charts["fences"]["series"][:2]] == [[1] * 4, [1] * 4]
    assert [series["values"][0] for series in charts["threadtest"]["series"][:2]] == [None, None]
    assert charts["small"]["series"][0]["values"][0] is not None
    assert charts["small"]["series"][1]["values"][0] is None


def test_the_engine_and_the_costs_are_printed_as_tables(tmp_path):
    done = crashtest("bench", "undolog", "--seconds", "0.01", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for heading in ("states/s", "Fences for each operation", "Prod-con (ns)", "Space wasted (%)"):
        assert heading in done.stdout


def test_only_the_engine(tmp_path):
    write_slots(tmp_path / "slots")
    arguments = ("--only", "engine", "--seconds", "0.01", "--json")
    document = json.loads(crashtest("bench", "./slots", *arguments, cwd=tmp_path).stdout)
    assert list(document) == ["format", "engine"]
    (speed,) = document["engine"]
    assert speed["target"] == "slots"
    assert speed["states"] > 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interruption_leaves_no_process_and_no_file(tmp_path, scratch, ending):
    write_bump(tmp_path / "bump", 'timeout = 0.05\n[env]\nHANG = "yes"')
    command = [*COMMAND, "bench", "./bump", "--only", "costs"]
    with subprocess.Popen(command, cwd=tmp_path, env=user_environment()) as process:
        stages = []
        while len(stages) < 2 or not list(scratch.glob("*/heap")):
            assert process.poll() is None
            time.sleep(0.02)
            family = psutil.Process(process.pid).children(recursive=True)
            stages = [child for child in family if is_benchmark(child)]
        process.send_signal(ending)
    assert process.returncode == (130 if ending == signal.SIGINT else -ending)
    deadline = time.monotonic() + 60
    while any(map(is_benchmark, stages)):
        assert ending == signal.SIGKILL
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_benchmark(process):
    try:
        return "threadtest" in process.cmdline()
    except psutil.Error:
        return False
