"""A run that did less than it was asked to says so, in every form of output."""

import re
from dataclasses import replace

import pytest
from support.command import TINY, crashtest, results_of, write_slots, write_unflushed_slots

from crashtest.config import clipping
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.search import seed

TOO_MANY = ("--workloads", "900000", "--seconds", "0.5", "--steps", "2", "--jobs", "1")
FOUR_THREADS = "4 threads were asked for, but the manifest allows only 1."
PROGRAM = ("--check", "test ! -e {dir}/a -o -e {dir}/b", "--", "sh", "-c")


@pytest.fixture(scope="module")
def slots(tmp_path_factory):
    return write_slots(tmp_path_factory.mktemp("shortfalls") / "slots")


def notes_of(done, status=0):
    return " ".join(note for result in results_of(done, status) for note in result["notes"])


def test_a_whole_run_is_stopped_by_its_workloads_and_clips_defaults_in_silence(slots):
    done = crashtest(
        "run", ".", "--fault", "restart", "--property", "durable", *TINY, "--json", cwd=slots
    )
    (result,) = results_of(done, 0)
    assert (result["stopped_by"], result["notes"]) == ("workloads", [])


@pytest.mark.parametrize(
    ("bounds", "planned"),
    [(TOO_MANY, " of 900,000"), ((*TOO_MANY, "--shard", "2/3"), " of 300,000"), (TOO_MANY[2:], "")],
)
def test_the_time_is_named_with_the_numbers(slots, bounds, planned):
    done = crashtest("run", ".", *bounds, "--json", cwd=slots)
    assert results_of(done, 0)[0]["stopped_by"] == "seconds"
    said = rf"(after [\d,]+{planned} workloads?|in the first workload{planned})\."
    assert re.search(f"The time ran out {said}", notes_of(done))


def test_the_time_is_named_when_it_cuts_the_survey(slots):
    done = crashtest("run", ".", "--workloads", "1", "--seconds", "0.001", cwd=slots)
    assert "The time ran out in the survey." in done.stdout


def test_tables_and_pages_name_the_time_and_what_was_clipped(slots, tmp_path):
    pages = ("--html", tmp_path / "page.html", "--markdown", tmp_path / "page.md")
    done = crashtest(
        "compare", ".", "--fault", "evict", *TOO_MANY, "--threads", "4", *pages, cwd=slots
    )
    for text in (done.stdout, *(path.read_text() for path in pages[1::2])):
        assert re.search(r"\d of 900,000, time ran out", text)
        assert f"slots: {FOUR_THREADS}" in text
    assert all("Which design to choose" in path.read_text() for path in pages[1::2])


def test_a_failure_stops_a_run_and_its_replay_which_names_the_threads_it_lacks(slots, tmp_path):
    write_unflushed_slots(tmp_path)
    done = crashtest("run", ".", "--property", "disjoint", "--jobs", "1", "--json", cwd=tmp_path)
    (result,) = results_of(done, 1)
    assert result["stopped_by"] == "failure"
    word = seed.encode(replace(seed.decode(result["violations"][0]["seed"]), threads=3))
    again = crashtest("replay", word, "--json", cwd=tmp_path)
    assert results_of(again, 1)[0]["stopped_by"] == "failure"
    fixed = crashtest("replay", word, "--target", slots, "--json", cwd=tmp_path)
    assert results_of(fixed, 0)[0]["stopped_by"] == "workloads"
    assert "The seed has 3 threads, but the manifest allows only 1." in notes_of(fixed)


@pytest.mark.parametrize(
    ("fault", "option", "note"),
    [
        ("evict", "--threads=4", FOUR_THREADS),
        ("evict", "--threads=2", "2 threads were asked for"),
        ("restart", "--crashes=2", "2 crashes were asked for, but restart has no further ones."),
        ("kill-evict", "--crashes=1", "1 crash was asked for, but kill-evict needs 2"),
    ],
)
def test_a_clipped_option_is_named(slots, fault, option, note):
    asked = ("--fault", fault, "--property", "durable", option)
    assert note in notes_of(crashtest("run", ".", *asked, *TINY, "--json", cwd=slots))


def test_a_manifest_with_too_many_threads_is_named(tmp_path):
    write_slots(tmp_path, settings="threads = 64")
    done = crashtest("run", ".", "--threads", "1", *TINY, cwd=tmp_path)
    assert "threads = 64, but crashtest runs at most 8" in done.stdout


def test_the_keys_of_an_allocator_are_named_in_the_manifest_of_a_structure(tmp_path):
    write_slots(tmp_path, settings='kind = "structure"\ncollector = true')
    assert clipping.of_search(find_target(tmp_path), "kill", Options()) == [
        f"The manifest's {key} was ignored: it is for an allocator."
        for key in ("max_size", "collector")
    ]


def test_mutation_names_a_clipped_option(slots):
    assert FOUR_THREADS in crashtest("mutate", ".", "--threads", "4", *TINY, cwd=slots).stderr


def test_exec_says_what_stopped_it_and_what_its_replay_ignores(tmp_path):
    program = (*PROGRAM, "echo > {dir}/a; echo > {dir}/b")
    (result,) = results_of(
        crashtest("exec", "--fault", "page", "--json", *program, cwd=tmp_path), 1
    )
    assert result["stopped_by"] == "failure"
    replay = ("--replay", result["violations"][0]["seed"], "--fault", "kill", "--workloads", "9")
    again = crashtest("exec", *replay, "--json", *program, cwd=tmp_path)
    assert "Ignored, because a seed says what to run: --fault, --workloads." in notes_of(again, 1)


def test_the_pytest_summary_names_the_time_and_what_was_clipped(slots, pytester):
    bounds = "workloads=900_000, seconds=0.5, steps=2, jobs=1, threads=4"
    pytester.makepyfile(f"def test_it(crash):\n    crash.check({str(slots)!r}, {bounds})\n")
    outcome = pytester.runpytest_subprocess()
    outcome.assert_outcomes(passed=1)
    outcome.stdout.fnmatch_lines(
        [f"*{FOUR_THREADS}*", "slots under evict. The time ran out*900,000*"]
    )
