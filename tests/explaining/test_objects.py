"""A report reaches the cause when that lies in an object's reference, its size or its contents."""

import pytest
from support.report_subjects import FOLDER, marked, subject
from support.verdict_subjects import only_on_x86

from crashtest.config.options import Options
from crashtest.scenario import Scenario
from crashtest.search import given_workload
from crashtest.search.runner import open_pool, questions

pytestmark = only_on_x86


def failure(way, name, *sizes, frees=False, **settings):
    manifest = subject("objects.c", way, sources=(FOLDER / "objects.c",), **settings)
    steps = Scenario()
    first, *_ = (steps.alloc(size) for size in sizes)
    if frees:
        steps.free(first)
    with open_pool(manifest, 1, lambda _: None) as pool:
        asked = questions(manifest, ["restart"], [name])
        (result,) = given_workload.explore(pool, asked, Options(jobs=1, failures=1), steps)
    (violation,) = result.violations
    return violation


@pytest.mark.parametrize(
    ("way", "name", "said"),
    [
        ("null", "recovers", "which is not in the heap"),
        ("garbage", "recovers", "which is not in the heap"),
        ("volatile", "durable", "which is not in the heap"),
        ("end", "recovers", "starts at heap+0xffc0, but not all of it is in the heap"),
    ],
)
def test_a_wild_reference_is_laid_to_the_call_that_returned_it(way, name, said):
    cause = failure(way, name, 200).cause
    assert "ct_alloc returned 0x" in cause and "for a (200 bytes)" in cause and said in cause


@pytest.mark.parametrize("way", ["short-swap", "short-exchange", "short-link"])
def test_a_death_on_an_objects_contents_says_that_its_block_is_too_short(way):
    violation = failure(way, "recovers", 8, 256, frees=True, timeout=0.05)
    (note,) = violation.notes
    assert note.startswith(f"{marked('objects.c', way)} in ct_free() read heap+")
    assert "the contents of object b (" in note and "too short" in note


def test_it_says_so_too_if_only_freeing_everything_meets_that_block():
    violation = failure("short-sweep", "disjoint", 8, 8, 256)
    assert violation.cause.startswith("Freeing everything")
    assert any("too short" in note for note in violation.notes)


def test_a_header_that_lies_in_another_object_is_traced_to_its_store():
    (note,) = failure("short-unlock", "disjoint", 256).notes
    assert f"a store at {marked('objects.c', 'short-unlock')} in ct_free()" in note


@pytest.mark.parametrize("way", ["root", "slot", "byte"])
def test_a_store_of_recovery_is_named_however_much_comes_after_it(way):
    (note,) = failure(way, "durable", 8).notes
    assert f"{marked('objects.c', way)} in recover()" in note
