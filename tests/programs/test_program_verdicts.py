"""Small programs, each safe or unsafe for a known reason, and how the checker's time is spent."""

import json
import shutil
import sys
import zipfile
from dataclasses import replace

import pytest

from crashtest.base.errors import CannotTestError
from crashtest.config.options import Options
from crashtest.programs import kept_images, runner
from crashtest.programs.program import Program
from crashtest.search.seed import decode
from crashtest.workers import kept_traces

OLD = "cd {dir}; echo old > file; ln -s file link"
WHOLE = "grep -qx -e old -e new {dir}/link"
ACKNOWLEDGED = 'test ! -s "$CRASHTEST_OUTPUT" || grep -qx new {dir}/file'
SAVE = "echo new > next; %s mv next file;"


def shell(script, checker=WHOLE, setup=OLD):
    return Program(("sh", "-c", f"cd {{dir}}; {script}"), checker, setup)


def python(script, checker=WHOLE, setup=OLD):
    start = "import mmap, os, subprocess, threading; os.chdir('{dir}')\n"
    return Program((sys.executable, "-S", "-c", start + script), checker, setup)


def run(program, fault, **bounds):
    options = Options(**{"workloads": 1, "jobs": 1, "crashes": 1, **bounds})
    (result,) = runner.run(program, [fault], options)
    return result


def in_child(flags):
    command = f"['dd', 'of=next', 'status=none', {flags}]"
    return python(f"subprocess.run({command}, input=b'new', env={{}}); os.rename('next', 'file')")


def in_threads(syncing):
    return python(f"""
def save(name):
    with open(name, 'wb', 0) as file:
        file.write(b'new')
        name in {syncing!r} and os.fsync(file.fileno())
    os.rename(name, 'file')
for name in 'ab':
    threading.Thread(target=save, args=name).start()
""")


def mapped(script):
    return python(f"m = mmap.mmap(os.open('file', os.O_RDWR), 0); {script}; m.flush()")


def synced_through_views(access):
    """Apart from a shared view of a file that is open for writing, nothing here syncs."""
    return python(f"""
import ctypes, fcntl
file = os.open('next', os.O_RDWR | os.O_CREAT)
fcntl.fcntl(file, fcntl.F_SETFL, os.O_SYNC)
os.write(file, b'new')
libc, span = ctypes.CDLL(None), ctypes.c_long
libc.mmap.restype = span
libc.sync_file_range(file, span(0), span(0), 7)
libc.syncfs(os.open('next', os.O_PATH))
def sync(file, sharing, flags):
    view = libc.mmap(None, span(3), mmap.PROT_READ, sharing, file, span(0))
    assert libc.msync(span(view), span(3), flags) == 0
MS_ASYNC, MS_SYNC = 1, 4
sync(file, mmap.MAP_PRIVATE, MS_SYNC)
sync(file, mmap.MAP_SHARED, MS_ASYNC)
sync(os.open('next', os.{access}), mmap.MAP_SHARED, MS_SYNC)
os.rename('next', 'file')
""")


def temporary(sync):
    return shell(f'n=$(mktemp -p .); (echo new; date +%N) > "$n"; {sync} mv "$n" file')


# The fault, the unsafe program, its safe twin, and what the report must say.
PAIRS = {
    "rename before the data": (
        "page",
        shell(SAVE % ""),
        shell(SAVE % "sync next;"),
        'fsync of "next"',
    ),
    "acknowledged too soon": (
        "page",
        shell("echo new >> file; echo ok; sync file", ACKNOWLEDGED),
        shell("echo new >> file; sync file; echo ok", ACKNOWLEDGED),
        'fsync of "file", after step 1 and before step 2',
    ),
    "rename and no directory sync": (
        "disk",
        shell(SAVE % "sync next;" + "sync file; echo ok", ACKNOWLEDGED),
        shell(SAVE % "sync next;" + "sync .; echo ok", ACKNOWLEDGED),
        "fsync of the directory {dir}",
    ),
    "creation and the wrong directory": (
        "disk",
        shell(
            "mkdir d; echo > d/a; sync d/a .; echo ok",
            'test ! -s "$CRASHTEST_OUTPUT" -o -s {dir}/d/a',
        ),
        shell(
            "mkdir d; echo > d/a; sync d/a d .; echo ok",
            'test ! -s "$CRASHTEST_OUTPUT" -o -s {dir}/d/a',
        ),
        'fsync of the directory "d"',
    ),
    "a link that is made again": (
        "page",
        shell("rm link; ln -s file link"),
        shell("ln -s file next; mv -T next link"),
        "a kill here does the same",
    ),
    "a backup": (
        "kill",
        shell("mv file backup;" + SAVE % ""),
        shell("ln file backup;" + SAVE % ""),
        "rename file to backup",
    ),
    "temporary names and times": ("page", temporary(""), temporary('sync "$n";'), 'fsync of "tmp.'),
    "a child with no environment": ("page", in_child(""), in_child("'conv=fsync'"), '"next"'),
    "O_SYNC": ("page", in_child("'oflag=noatime'"), in_child("'oflag=dsync'"), '"next"'),
    "syncs that Linux ignores": (
        "page",
        synced_through_views("O_RDONLY"),
        synced_through_views("O_RDWR"),
        '"next"',
    ),
    "two threads": ("page", in_threads("a"), in_threads("ab"), 'fsync of "b"'),
    "two processes": (
        "page",
        shell("(echo new > a; mv a file) & " + SAVE % "sync next;" + "wait"),
        shell("(echo new > a; sync a; mv a file) & " + SAVE % "sync next;" + "wait"),
        'fsync of "a"',
    ),
    "a flag that is set and cleared": (
        "page",
        mapped("m[0] = 0; m[0] = ord('o')"),
        mapped("m[0] = ord('o')\nos.mkdir('d')"),
        "store file, 1 byte at 0",
    ),
    "a write across two sectors": (
        "page",
        *(
            python(
                f"os.pwrite(os.open('file', os.O_RDWR), b'ab', {offset})",
                "! grep -aqP 'a\\x00|\\x00b' {dir}/file",
                "truncate -s 1K {dir}/file",
            )
            for offset in (511, 510)
        ),
        "Step 1 is not atomic",
    ),
    "the last of many saves": (
        "page",
        python("""
for count in range(200):
    with open('next', 'wb', 0) as file:
        file.write(b'new\\n%d' % count)
        count < 199 and os.fsync(file.fileno())
    os.rename('next', 'file')
"""),
        shell(SAVE % "sync -f .;"),
        "after step 798",
    ),
}


@pytest.mark.parametrize("case", PAIRS)
def test_the_unsafe_program_fails_for_its_reason_and_its_twin_passes(case):
    fault, unsafe, safe, words = PAIRS[case]
    (violation,) = run(unsafe, fault).violations
    assert words in " ".join([*violation.notes, *(line.text for line in violation.story)])
    result = run(safe, fault)
    assert (result.properties, result.exhaustive) == ({"recovers": "held"}, True)


def test_page_keeps_a_rename_that_disk_loses():
    assert not run(PAIRS["rename and no directory sync"][1], "page").violations


def test_ordinary_files_get_kill_and_disk_unasked():
    unsafe = PAIRS["rename and no directory sync"][1]
    results = runner.run(unsafe, [], Options(workloads=1, jobs=1, crashes=1))
    verdicts = {result.fault: result.properties["recovers"] for result in results}
    assert verdicts == {"kill": "held", "disk": "broken"}


def test_no_image_is_checked_twice_nor_for_bytes_that_are_not_read(tmp_path):
    script = "for n in $(seq 30); do echo $((n % 15 + 10)) 1<> unread; done; echo new 1<> file"
    checker = f"echo >> {tmp_path}/runs; {WHOLE}"
    result = run(shell(script, checker, OLD + "; echo 00 > unread"), "page", workloads=5)
    assert result.exhaustive
    trials = 4  # one with no crash, and three to see whether it reads the output
    assert result.states_checked == len((tmp_path / "runs").read_text()) - trials < 10
    assert result.notes[-1].startswith("Images skipped for what the checker does not read")


def test_nothing_is_skipped_for_a_checker_that_seems_to_read_nothing():
    result = run(shell("for n in 1 2 3; do echo $n 1<> file; done", "true"), "page")
    assert (result.states_checked, result.notes) == (4, ())


def test_a_second_crash_finds_a_recovery_that_is_not_safe():
    script = "cp file b; sync b; mv b backup; echo new > file; sync file; rm backup"
    repair = "cd {dir}; if test -e backup; then %s; fi; " + WHOLE
    careless = shell(script, repair % "old=$(cat backup); rm backup; echo $old > file")
    assert not run(careless, "page").violations
    (violation,) = run(careless, "page", crashes=2).violations
    assert "the checker recovers:" in [line.text for line in violation.story]
    careful = run(shell(script, repair % "mv backup file"), "page", crashes=2)
    assert not careful.violations and "recovery was crashed" in careful.notes[-1]


def test_files_that_hold_their_own_path_are_checked_there():
    program = shell("echo new > b; sync b; ln -s {dir}/b next; mv -T next link; rm file")
    result = run(program, "page", jobs=2)
    assert not result.violations and "one job checked them all" in result.notes[-1]


def test_a_real_kill_finds_what_only_an_untraced_run_does():
    is_traced = "grep -q 'TracerPid:.[1-9]' /proc/$$/status"
    program = shell(f"{is_traced} || {{ rm file; sleep 0.1; }};" + SAVE % "")
    (violation,) = run(program, "kill", workloads=5).violations
    assert "killed by a real SIGKILL" in violation.story[0].note


def test_a_hang_of_the_checker_is_a_failure():
    program = replace(shell("echo new > file", f"{WHOLE} || sleep 100"), timeout=0.3)
    assert run(program, "kill").violations[0].cause == "The checker hangs."


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An unsafe program's seed, in a place that has its kept image and nothing in the cache."""
    seed = decode(run(temporary(""), "page").violations[0].seed)
    monkeypatch.chdir(tmp_path)
    shutil.move(kept_traces.path_of(seed.kept_trace), tmp_path)
    return seed


def test_a_failure_replays_from_its_kept_image_even_without_the_program(elsewhere, tmp_path):
    absent = replace(temporary(""), arguments=("./absent",))
    for program in (temporary(""), absent):
        (violation,) = runner.replay(program, elsewhere).violations
        assert decode(violation.seed) == elsewhere and 'fsync of "tmp.' in violation.notes[0]
    runner.replay(absent, elsewhere, tmp_path / "image")
    assert not (tmp_path / "image/link").read_bytes().strip(b"\0")
    (tmp_path / f"{elsewhere.kept_trace}.zip").unlink()
    with pytest.raises(CannotTestError, match=f"needs its image, {elsewhere.kept_trace}.zip"):
        runner.replay(absent, elsewhere)


def test_a_replay_passes_once_the_program_or_the_checker_is_fixed(elsewhere):
    for fixed in (temporary('sync "$n";'), replace(temporary(""), checker="true")):
        result = runner.replay(fixed, elsewhere)
        assert not result.violations and "searched afresh" in result.notes[0]


@pytest.mark.parametrize("path", ["../out", "/out", "link/out"])
def test_a_kept_image_cannot_reach_outside_its_directory(elsewhere, path):
    with zipfile.ZipFile(f"{elsewhere.kept_trace}.zip") as file:
        listing = json.loads(file.read("listing"))
    image = kept_images.load(elsewhere.kept_trace).image
    image.nodes[path.encode()] = image.nodes[b"file"]
    name = kept_images.save(kept_images.Kept(image, listing["command"]))
    with pytest.raises(CannotTestError, match="is damaged"):
        kept_images.load(name)
