"""The command line: exit statuses, JSON, tables, progress, and input that is wrong."""

import contextlib
import os
import pty
import re
import subprocess

import pytest
from support.command import (
    CHECK_PASSES,
    COMMAND,
    MARK_AS_USED,
    SMALL,
    TINY,
    crashtest,
    line_of,
    results_of,
    user_environment,
    violations_of,
    write_slots,
    write_unflushed_slots,
)

from crashtest.base.vocabulary import COMPARED_FAULTS, FAULTS, PROPERTIES
from crashtest.config.catalog import built_in_paths, find_target

RESULT_FIELDS = {
    "target": str,
    "fault": str,
    "workloads": int,
    "states_checked": int,
    "seconds": float,
    "exhaustive": bool,
    "stopped_by": str,
    "properties": dict,
    "violations": list,
}
VIOLATION_FIELDS = {"property": str, "seed": str, "steps": int, "lost": list}
CLEAR_SCREEN = "\x1b[2J"
AWKWARD_NAME = r'name = "[bold]a[/b]\u001b[2J\r"'
AWKWARD_NAME_SHOWN = r"[bold]a[/b]\x1b[2J"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    write_slots(folder / "sound")
    write_unflushed_slots(folder / "unflushed")
    complaint = r'puts("said \033[2J [/i] \xff"); fflush(stdout); return "[/red] \033[2J %s \a";'
    write_slots(folder / "awkward", {CHECK_PASSES: complaint}, AWKWARD_NAME)
    return folder


def on_terminal(*arguments, cwd, stdout_too=False):
    """What a terminal on standard error receives, and what goes to standard output."""
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, *arguments],
        cwd=cwd,
        env=user_environment(TERM="xterm", COLUMNS="120"),
        stdin=subprocess.DEVNULL,
        stdout=theirs if stdout_too else subprocess.PIPE,
        stderr=theirs,
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how a terminal says that its other end has closed
            while part := os.read(ours, 1 << 16):
                shown += part
        os.close(ours)
        return shown.decode(), (process.communicate()[0] or b"").decode()


def has_fields(record, fields):
    return {name: type(record.get(name)) for name in fields} == fields


def test_gc_and_undolog_keep_their_promises(tmp_path):
    done = crashtest("run", "gc", "undolog", *SMALL, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.findall(
        r"^ok +(\w+) under ([\w-]+): [\d,]+ states of 3 workloads", done.stdout, re.M
    ) == [(target, fault) for target in ("gc", "undolog") for fault in find_target(target).promises]
    assert not list(tmp_path.iterdir())


def test_pointerish_keeps_its_promise_and_a_kill_breaks_it(tmp_path):
    (promised,) = results_of(crashtest("run", "pointerish", *SMALL, "--json", cwd=tmp_path), 0)
    assert promised["fault"] == "restart"
    done = crashtest("run", "pointerish", "--fault", "kill", *TINY, "--json", cwd=tmp_path)
    (asked,) = results_of(done, 1)
    assert tuple(asked["properties"]) == PROPERTIES
    assert asked["properties"]["recovers"] == "broken"


def test_the_leak_of_undolog_takes_a_few_steps(tmp_path):
    done = crashtest("run", "undolog", "--property", "leak-free", *SMALL, "--json", cwd=tmp_path)
    assert {result["fault"]: result["properties"] for result in results_of(done, 1)} == {
        "restart": {"leak-free": "held"},
        **{fault: {"leak-free": "broken"} for fault in ("kill", "evict", "tear", "kill-evict")},
    }
    steps = [violation["steps"] for violation in violations_of(done)]
    assert len(steps) == 4 * 3  # allocations and frees, small and large, under each fault
    assert sorted(steps)[len(steps) // 2] <= 2 and max(steps) <= 4
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["run", "compare"])
def test_json_has_the_fields_of_the_contract(home, command):
    asked = ("--fault", "Evict", "--property", "DISJOINT")
    done = crashtest(command, "sound", "unflushed", *asked, *SMALL, "--json", cwd=home)
    held, broken = results_of(done, 1)
    assert re.match(r'\{\s*"format": 1,\s*"results": \[', done.stdout)
    assert has_fields(held, RESULT_FIELDS) and has_fields(broken, RESULT_FIELDS)
    assert (held["target"], held["fault"], held["workloads"]) == ("sound", "evict", 3)
    assert (held["properties"], held["violations"]) == ({"disjoint": "held"}, [])
    assert held["exhaustive"] and held["states_checked"] > 100
    (violation,) = broken["violations"]
    assert has_fields(violation, VIOLATION_FIELDS)
    assert (violation["property"], violation["lost"]) == ("disjoint", [line_of(MARK_AS_USED)])


def test_a_report_gives_the_cause_the_workload_the_lost_store_and_the_seed(home):
    done = crashtest("run", "unflushed", "--property", "disjoint", *SMALL, cwd=home)
    assert done.returncode == 1
    parts = [
        'FAILED  unflushed: "disjoint" is broken under evict\n',
        "is reachable, but the allocator holds it to be free",
        "Workload, shrunk from [0-9]+ steps\n",
        "<- power lost here",
        rf"Lost +{line_of(MARK_AS_USED)} +ct_alloc\(\) +heap\+0x0040 +0x0 -> 0x1 +never written",
        r"Replay  crashtest replay ct1-[\w-]+\n",
    ]
    assert re.search(".*".join(parts), done.stdout, re.S), done.stdout


def test_the_seed_option_chooses_the_workloads_and_jobs_do_not(home):
    def states(*options):
        (result,) = results_of(crashtest("run", "sound", *SMALL, *options, "--json", cwd=home), 0)
        return result["states_checked"]

    assert states("--seed", 5) == states("--seed", 5, "--jobs", 2) != states("--seed", 6)


def test_compare_shows_every_property_under_every_fault_and_marks_promises(home):
    done = crashtest("compare", "sound", *SMALL, cwd=home)
    assert done.returncode == 0  # what is broken was not promised
    rows = [line.removeprefix("sound").split() for line in done.stdout.splitlines() if line]
    assert rows[0][:7] == ["target", "fault", *PROPERTIES]
    cells = {row[0]: row[1:6] for row in rows if row[0] in FAULTS}
    assert tuple(cells) == COMPARED_FAULTS
    assert cells["restart"] == ["held"] * 5
    assert cells["evict"] == ["held*"] * 4 + ["broken"]
    assert "* promised" in done.stdout
    assert "\x1b" not in done.stdout


def test_compare_reports_a_broken_promise_and_what_it_hid(home):
    done = crashtest("compare", "awkward", "--fault", "evict", *TINY, cwd=home)
    assert done.returncode == 1
    assert "crashtest replay ct1-" in done.stdout
    assert re.search(r"evict +broken\* +(held|unchecked)\*", done.stdout)


def test_list_shows_each_built_in_and_its_promises(tmp_path):
    done = crashtest("list", cwd=tmp_path)
    rows = {line.split()[0]: line for line in done.stdout.splitlines()[2:]}
    assert done.returncode == 0
    assert rows.keys() == built_in_paths().keys() >= {"gc", "undolog", "pointerish"}
    assert "restart: all; kill, evict, tear, kill-evict: all but leak-free" in rows["undolog"]


def test_progress_goes_to_a_terminal_and_never_into_the_results(home):
    shown, printed = on_terminal("run", "sound", *SMALL, "--json", cwd=home)
    assert re.search(
        r"sound under evict: checking, last new path \d+ s ago, \d workloads, [\d,]+ states", shown
    )
    assert printed.startswith("{") and printed.endswith("}\n") and "checking" not in printed


def test_a_pipe_gets_no_progress(home):
    done = crashtest("run", "sound", *SMALL, cwd=home, env={"TERM": "xterm", "FORCE_COLOR": "1"})
    assert (done.returncode, done.stderr) == (0, "")
    assert not re.search("checking|building|[\x1b\r]", done.stdout)


def test_control_characters_and_markup_from_a_target_stay_text(home):
    arguments = ("compare", "awkward", "--fault", "evict", *TINY)
    shown, _ = on_terminal(*arguments, cwd=home, stdout_too=True)
    assert CLEAR_SCREEN not in shown and "\a" not in shown
    assert f"{AWKWARD_NAME_SHOWN} under evict: " in shown  # the progress
    assert f"FAILED  {AWKWARD_NAME_SHOWN}: " in shown
    assert re.search(rf"^{re.escape(AWKWARD_NAME_SHOWN)} +evict", shown, re.M)  # the table
    assert r"ct_check says: [/red] \x1b[2J %s \x07" in shown
    assert r"said \x1b[2J [/i]" in shown


def test_what_a_target_prints_stays_out_of_the_json(home):
    done = crashtest("run", "awkward", *TINY, "--json", cwd=home)
    assert results_of(done, 1)[0]["target"] == f"[bold]a[/b]{CLEAR_SCREEN}"
    assert "\x1b" not in done.stdout + done.stderr


def test_a_folder_with_spaces_and_accents_works_even_where_output_is_ascii(tmp_path):
    folder = write_unflushed_slots(tmp_path / "mon tas \u00e9t\u00e9")
    arguments = ("run", folder, "--property", "disjoint", *SMALL)
    done = crashtest(*arguments, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 1
    assert r"mon tas \xe9t\xe9" in done.stdout and line_of(MARK_AS_USED) in done.stdout


WRONG = [
    ("", "Usage:"),
    ("rnu", "No such command"),
    ("run --fualt kill", "--fault"),
    ("run undolg", 'Did you mean "undolog"?'),
    ("run sound --fault evikt --json", 'Did you mean "evict"?'),
    ("compare sound --property leekfree", 'Did you mean "leak-free"?'),
    (f"run {CLEAR_SCREEN}", r'unknown target "\x1b[2J"'),
    ("run \udcff", "unknown target"),
    (f"run {'a' * 5000}/b", "there is no manifest or folder"),
    ("run sound/slots.c", "is not a .toml manifest"),
    ("run sound --steps many", "not a valid integer"),
    ("run sound --steps 100001", "steps is limited to 1 to 100,000"),
    ("run sound --workloads 0", "workloads is limited to 1 to"),
    ("run sound --seconds nan", "seconds is limited"),
    ("run sound --seed -1", "seed is limited"),
    ("run sound --jobs 257", "jobs is limited to 1 to 256"),
    ("run sound --threads 9", "threads is limited to 1 to 8"),
    ("run sound --crashes 0", "crashes is limited"),
    ("run sound --shard half", "expected I/N"),
    ("run sound --shard 3/2", "I from 1 to N"),
    ("replay", "Missing argument"),
    ("replay 12345", "this is not a seed"),
    ("replay ct1-Ixvy1WMvzUvJz8 --json", "cut off"),
]


@pytest.mark.parametrize(("line", "message"), WRONG, ids=[ascii(line[:40]) for line, _ in WRONG])
def test_wrong_input_exits_with_two_and_says_why(home, line, message):
    done = crashtest(*line.split(), cwd=home)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


@pytest.mark.parametrize(
    ("variable", "message"),
    [("CRASHTEST_CACHE", "cannot make the cache"), ("CRASHTEST_SCRATCH", "cannot keep scratch")],
)
def test_a_directory_that_cannot_be_used_is_named(home, variable, message):
    done = crashtest("run", "sound", *SMALL, cwd=home, env={variable: str(home / "sound/slots.c")})
    assert done.returncode == 2
    assert message in done.stderr and variable in done.stderr


def test_a_failed_build_shows_the_words_of_the_compiler(tmp_path):
    write_slots(tmp_path, {CHECK_PASSES: "return misspelt;"})
    done = crashtest("run", ".", "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert re.search(rf"{line_of(CHECK_PASSES)}:.*misspelt", done.stderr)


@pytest.mark.parametrize("arguments", [("list",), ("run", "sound", *SMALL)], ids=["list", "run"])
def test_a_reader_that_has_gone_is_not_a_broken_promise(home, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, *arguments], cwd=home, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert done.returncode != 1
    assert not re.search(b"Traceback|internal error", done.stderr)


@pytest.mark.parametrize("line", ["list >&-", "replay - <&-"])
def test_a_closed_stream_is_no_internal_error(home, line):
    done = crashtest(*COMMAND, cwd=home, command=("sh", "-c", f'"$@" {line}', "sh"))
    assert done.returncode in (0, 2)
