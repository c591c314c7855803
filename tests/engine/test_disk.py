"""Allocators that hold under `page`, and that need one more sync under `disk`."""

from dataclasses import replace

import pytest
from support.verdict_subjects import FOLDER, PROMISED, breaks, holds, result_of, subject

from crashtest.base.records import C
from crashtest.base.steps import SIMPLEST
from crashtest.building.build import build_target
from crashtest.config.options import Options
from crashtest.search.mutation import CAUGHT, mutants
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

# The comment on the line to blame, and the rest of the report's row.
WAYS = {
    "create": ("the creation", "file heap", "create", "the heap's directory"),
    "rename": ("the renaming", "file draft", "rename to heap", "the heap's directory"),
    "size": ("the resizing", "file draft", "resize from 0 to 65,536 bytes", "the file draft"),
}


def line_of(comment):
    lines = (FOLDER / "names.c").read_text().splitlines()
    (number,) = (n for n, line in enumerate(lines, 1) if f"/* {comment} */" in line)
    return f"names.c:{number}"


def syncing(way):
    return subject("names.c", way, env={"SYNCS": "1"}, promises={"disk": PROMISED})


@pytest.mark.parametrize("way", WAYS)
def test_a_missing_sync_shows_only_on_a_disk_and_is_named(way):
    comment, place, change, cure = WAYS[way]
    assert holds(subject("names.c", way), "page").exhaustive
    violation = breaks(subject("names.c", way), "disk", "durable")
    (lost,) = (row for row in violation.stores if row.role == "Lost")
    assert (lost.site, lost.place, lost.change) == (line_of(comment), place, change)
    assert lost.why == f"needs an fsync of {cure}"


@pytest.mark.parametrize("way", WAYS)
def test_with_that_sync_it_holds_through_two_crashes(way):
    result = holds(syncing(way), "disk", crashes=2)
    assert result.exhaustive
    assert [note for note in result.notes if "had 2 crashes" in note]


@pytest.mark.parametrize(
    ("way", "note"),
    [("many", "too many changes to directories"), ("unfollowed", "by mknod, which is not")],
)
def test_what_is_not_covered_is_admitted(way, note):
    result = holds(syncing(way), "disk")
    assert not result.exhaustive
    assert [text for text in result.notes if note in text]


def test_an_image_that_passed_does_not_vouch_for_one_with_other_names():
    request = Request("disk", (SIMPLEST,) * 3, frozenset(["recovers"]), options=C.OPTION_OUTCOMES)
    with Worker(build_target(subject("names.c", "create"))) as worker:
        on = worker.ask(request)
        off = worker.ask(replace(request, options=request.options | C.OPTION_JUDGE_ALL))
    assert sorted(on.outcomes) == sorted(off.outcomes)
    assert on.record.states < off.record.states


def test_the_search_looks_past_one_lost_change_to_the_next():
    result = result_of(subject("names.c", "both"), "disk", ["durable"], failures=3)
    blamed = {site for violation in result.violations for site in violation.lost}
    assert blamed == {line_of("the resizing"), line_of("the renaming")}


def test_mutation_drops_the_sync_of_a_directory():
    options = Options(workloads=1, steps=2, crashes=1, jobs=1)
    found = mutants(syncing("create"), ["disk"], options, lambda _: None)
    assert {mutant.site: mutant.verdict for mutant in found}[line_of("the cure")] == CAUGHT
