"""Replay: the same violation anywhere, a kept image, the debugger, and code that has changed."""

import dataclasses
import re
import shutil
import struct
import textwrap

import pytest
from support.command import (
    CHECK_PASSES,
    FLUSH_ON_ALLOCATION,
    MARK_AS_USED,
    TINY,
    crashtest,
    line_of,
    results_of,
    violations_of,
    write_slots,
    write_unflushed_slots,
)

from crashtest.search.checkouts import target_of
from crashtest.search.seed import decode, encode

REPEATS = 2
CHANGED = "The code has changed since this seed was made"
AFRESH = "explored afresh"


def find_seed(folder):
    done = crashtest("run", folder, "--property", "disjoint", *TINY, "--json", cwd=folder)
    (violation,) = violations_of(done)
    return violation["seed"]


@pytest.fixture(scope="module")
def seed(tmp_path_factory):
    return find_seed(write_unflushed_slots(tmp_path_factory.mktemp("replay") / "unflushed"))


def assert_still_fails(done):
    assert done.returncode == 1, done.stdout + done.stderr
    assert line_of(MARK_AS_USED) in done.stdout and "It still fails." in done.stdout


@pytest.mark.parametrize(
    "search",
    ["pointerish --fault kill", "undolog --property leak-free"],
    ids=["pointerish", "undolog"],
)
def test_a_seed_gives_the_same_violation_in_a_new_process_and_directory(tmp_path, search):
    found = violations_of(crashtest("run", *search.split(), *TINY, "--json", cwd=tmp_path))
    assert len(found) >= 2
    for number, violation in enumerate(found[:: len(found) // 2] * REPEATS):
        elsewhere = tmp_path / ("d" * (1 + 20 * number))
        elsewhere.mkdir()
        scratch = {"CRASHTEST_SCRATCH": str(elsewhere)}
        done = crashtest("replay", violation["seed"], "--json", cwd=elsewhere, env=scratch)
        assert violations_of(done) == [violation]
        assert AFRESH not in done.stdout
        assert not list(elsewhere.iterdir())


def test_a_seed_may_be_quoted_and_broken_into_lines(seed, tmp_path):
    pasted = '"' + "\n  ".join(textwrap.wrap(seed, 30)) + '"\n'
    assert_still_fails(crashtest("replay", pasted, cwd=tmp_path))
    assert_still_fails(crashtest("replay", "-", stdin=pasted, cwd=tmp_path))


def test_a_seed_may_come_as_several_words_even_if_one_starts_with_a_dash(seed, tmp_path):
    assert_still_fails(crashtest("replay", seed[:3], seed[3:20], seed[20:], cwd=tmp_path))


def test_input_that_is_not_text_is_not_a_seed(tmp_path):
    strict = {"PYTHONIOENCODING": "utf-8:strict"}
    done = crashtest("replay", "-", stdin=b"\x89PNG\xff", cwd=tmp_path, env=strict)
    assert done.returncode == 2


def test_keep_leaves_the_image_as_the_crash_did(seed, tmp_path):
    done = crashtest("replay", seed, "--keep", "new/image", "--json", cwd=tmp_path)
    assert len(violations_of(done)) == 1
    assert str(tmp_path / "new/image") in done.stderr
    (file,) = (tmp_path / "new/image").iterdir()
    image = file.read_bytes()
    root, first_is_used = struct.unpack_from("Q56xQ", image)
    assert (file.name, len(image)) == ("slots", 64 << 10)
    assert (root, first_is_used) == (64 + 256 * 8, 0)  # published, and still marked as free


@pytest.mark.parametrize("destination", [".", "slots"], ids=["directory", "file"])
def test_keep_never_overwrites(seed, tmp_path, destination):
    (tmp_path / "slots").write_text("precious")
    done = crashtest("replay", seed, "--keep", destination, cwd=tmp_path)
    assert done.returncode == 2
    assert "--keep needs a new or empty directory" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.skipif(not shutil.which("gdb"), reason="needs gdb")
def test_gdb_stops_in_the_failing_recovery(seed, tmp_path):
    orders = [
        "backtrace 1",
        "tbreak ct_get_root",
        "continue",
        r'printf "root %d, used %d\n", heap->root, heap->used[0]',
        "kill",
        "quit",
    ]
    settings = {"CRASHTEST_SCRATCH": str(tmp_path), "TMPDIR": str(tmp_path), "DEBUGINFOD_URLS": ""}
    done = crashtest("replay", seed, "--gdb", stdin="\n".join(orders), cwd=tmp_path, env=settings)
    assert_still_fails(done)
    assert re.search(r"#0 +ct_open \(", done.stdout)
    assert f"root {64 + 256 * 8}, used 0" in done.stdout
    assert not list(tmp_path.iterdir())


def test_a_missing_gdb_is_named(seed, tmp_path):
    done = crashtest("replay", seed, "--gdb", cwd=tmp_path, env={"PATH": str(tmp_path)})
    assert done.returncode == 2
    assert "--gdb needs gdb" in done.stderr


def test_a_target_that_has_moved_is_asked_for_and_can_be_named(seed, tmp_path):
    moved = encode(dataclasses.replace(decode(seed), target=str(tmp_path / "gone/target.toml")))
    done = crashtest("replay", moved, cwd=tmp_path)
    assert done.returncode == 2
    assert "which is not here. Name it with --target." in done.stderr

    write_unflushed_slots(tmp_path / "here")
    done = crashtest("replay", moved, "--target", "here", cwd=tmp_path)
    assert_still_fails(done)
    assert CHANGED not in done.stdout


def test_a_seed_from_another_checkout_finds_the_target_in_this_one(seed, tmp_path):
    write_unflushed_slots(tmp_path / "src/heap")
    theirs = dataclasses.replace(decode(seed), target=str(tmp_path / "ci/src/heap/target.toml"))
    assert_still_fails(crashtest("replay", encode(theirs), cwd=tmp_path))


@pytest.mark.parametrize("has_git", [False, True], ids=["copies", "git"])
@pytest.mark.parametrize(
    ("project", "start"), [("src/heap", "."), ("src/heap", "src/heap"), (".", "."), (".", "docs")]
)
def test_a_replay_prefers_the_checkout_that_it_is_run_in(seed, tmp_path, project, start, has_git):
    for checkout in ("first", "second"):
        write_slots(tmp_path / checkout / project)
        for folder in (start, ".git") if has_git else (start,):
            (tmp_path / checkout / folder).mkdir(exist_ok=True)
    theirs = dataclasses.replace(
        decode(seed), target=str(tmp_path / "first" / project / "target.toml")
    )
    for checkout in ("first", "second"):
        found = target_of(theirs, tmp_path / checkout / start).path
        assert found == tmp_path / checkout / project / "target.toml"
    assert str(target_of(theirs, tmp_path).path) == theirs.target


def test_a_replay_takes_no_other_project_for_a_checkout_and_says_what_it_built(seed, tmp_path):
    (tmp_path / "other.c").touch()
    (tmp_path / "target.toml").write_text('sources = ["other.c"]')
    (tmp_path / "below").mkdir()
    done = crashtest("replay", seed, cwd=tmp_path / "below")
    assert_still_fails(done)
    assert f"Built from {decode(seed).target}\n" in done.stdout


def test_a_failure_that_is_not_promised_against_is_shown_if_it_hides_the_seeds(tmp_path):
    """A seed of the first release. Today a crash in creation makes ct_open fail before it."""
    word = "ct1-NvVzYmNPzi8vKUpNZWZkYHz5aNdqNgZGBgYmxsWMPIwLGRmPMzIwHWYESnEWlJYoZBsYKCQCAA"
    done = crashtest("replay", word, cwd=tmp_path)
    assert done.returncode == 1
    assert '"recovers" is broken under tear' in done.stdout and "adopt_format" in done.stdout
    assert 'another failure than the seed\'s, which broke "durable"' in done.stdout


def test_after_the_fix_replay_says_that_the_code_changed_and_passes(tmp_path):
    seed = find_seed(write_unflushed_slots(tmp_path))
    write_slots(tmp_path)
    done = crashtest("replay", seed, cwd=tmp_path)
    assert done.returncode == 0
    assert CHANGED in done.stdout and AFRESH in done.stdout
    assert done.stdout.endswith("It no longer fails.\n")
    (result,) = results_of(crashtest("replay", seed, "--json", cwd=tmp_path), 0)
    assert (result["properties"]["disjoint"], result["violations"]) == ("held", [])
    assert result["states_checked"] > 1


def test_after_a_change_that_is_no_fix_replay_finds_the_violation_afresh(seed, tmp_path):
    write_slots(tmp_path, {FLUSH_ON_ALLOCATION: "persist(&heap->root); persist(&heap->root);"})
    done = crashtest("replay", seed, "--target", ".", cwd=tmp_path)
    assert_still_fails(done)
    assert CHANGED in done.stdout and AFRESH in done.stdout

    new_seed = re.search(r"ct1-\S+", done.stdout)[0]
    again = crashtest("replay", new_seed, cwd=tmp_path)
    assert_still_fails(again)
    assert CHANGED not in again.stdout


def test_a_fix_that_breaks_another_promise_does_not_pass(seed, tmp_path):
    write_slots(tmp_path, {CHECK_PASSES: 'return "a new fault";'})
    done = crashtest("replay", seed, "--target", ".", "--json", cwd=tmp_path)
    assert [violation["property"] for violation in violations_of(done)] == ["recovers"]


def test_a_new_comment_is_no_change_but_moves_the_lines_in_the_report(seed, tmp_path):
    write_slots(tmp_path, {FLUSH_ON_ALLOCATION: "", "enum {": "/* New. */\nenum {"})
    done = crashtest("replay", seed, "--target", ".", "--json", cwd=tmp_path)
    assert violations_of(done)[0]["lost"] == [line_of(FLUSH_ON_ALLOCATION)]  # one line further down
    assert CHANGED not in done.stdout
