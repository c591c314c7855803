"""What published allocators and indexes do, tried on the subjects in subjects/strangers/."""

from typing import Any

import pytest
from support.verdict_subjects import FOLDER, breaks, holds, only_on_x86, result_of, subject

from crashtest.base.results import Result
from crashtest.config.manifest import Manifest

pytestmark = only_on_x86
STRANGERS = FOLDER.with_name("strangers")


def stranger(source: str, way: str = "", **settings: Any) -> Manifest:
    manifest: Manifest = subject(STRANGERS / source, way, **settings)
    return manifest


def linked_list(way: str) -> Manifest:
    sources = (STRANGERS / "list.c",)
    return stranger("list.c", way, sources=sources, kind="structure", persistent_malloc=True)


def forks(result: Result) -> bool:
    return any("a fork followed" in note for note in result.notes)


def test_a_structure_with_nodes_from_malloc_holds() -> None:
    promised = ("recovers", "durable", "disjoint")
    result = result_of(linked_list(""), "evict", promised, workloads=2, steps=6, crashes=2)
    assert result.properties == dict.fromkeys(promised, "held")
    assert result.exhaustive


def test_a_dump_that_dies_without_any_crash_is_a_failure() -> None:
    assert "SIGSEGV" in breaks(linked_list("uninitialised"), "restart").cause


def test_a_node_from_malloc_that_is_never_flushed_is_lost() -> None:
    assert breaks(linked_list("unflushed"), "evict", "durable").lost


def test_lock_attributes_in_the_heap_are_followed() -> None:
    assert holds(stranger("libc_calls.c", "attributes"), "evict").exhaustive
    violation = breaks(stranger("libc_calls.c", "unflushed-attributes"), "evict")
    assert violation.cause == "ct_open returned -1."


@pytest.mark.parametrize(
    ("source", "way"), [("libc_calls.c", "print"), ("libc_calls.c", "list"), ("streams.cpp", "")]
)
def test_printing_listing_and_streams_need_no_fork(source: str, way: str) -> None:
    result = holds(stranger(source, way), "kill")
    assert result.exhaustive
    assert not forks(result)


def test_a_file_that_a_stream_writes_in_place_is_found_empty() -> None:
    assert breaks(stranger("streams.cpp", "torn"), "kill").cause == "ct_open returned -1."


def test_punching_a_hole_gives_zeros_and_fills_in_no_pages() -> None:
    assert holds(stranger("libc_calls.c", "hole", heap_size=8 << 20), "kill").exhaustive


def test_refusing_a_heap_that_was_closed_breaks_durable() -> None:
    result = result_of(stranger("clean_flag.c"), "evict", ["durable"])
    assert result.properties == {"durable": "held"}
    violation = breaks(stranger("clean_flag.c", "unflushed"), "evict", "durable")
    assert violation.cause == "ct_open refused the heap as unclean, although ct_close had returned."


def test_the_pages_that_a_fill_touched_are_given_back() -> None:
    without_walk = ("-D_GNU_SOURCE", "-Dct_walk=unused_walk")  # so that the heap is filled
    manifest = stranger("libc_calls.c", "fill", heap_size=20 << 20, cflags=without_walk)
    result = result_of(
        manifest, "kill", ["recovers", "disjoint"], workloads=2, steps=8, crashes=2, survey_rounds=0
    )
    assert result.properties == {"recovers": "held", "disjoint": "held"}


def test_a_fork_for_a_robust_mutex_is_explained() -> None:
    result = holds(stranger("libc_calls.c", "robust"), "kill")
    assert any("after locking a robust mutex" in note for note in result.notes)
