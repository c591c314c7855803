"""Stores persist in every order that really occurs, and in no other."""

from dataclasses import replace

import pytest
from support.toys import replayed
from support.verdict_subjects import breaks, holds, only_on_x86, result_of
from support.verdict_subjects import subject as any_subject

from crashtest.building.build import build_target
from crashtest.search.crash_matching import record_leg
from crashtest.search.replay import request_for
from crashtest.search.seed import decode
from crashtest.workers.worker import Worker

pytestmark = only_on_x86


def subject(source, way):
    """Each copy stays a call of libc. One that the compiler spells out has an order of its own."""
    return any_subject(source, way, cflags=("-D_GNU_SOURCE", "-fno-builtin"))


@pytest.mark.parametrize("fault", ["kill", "evict", "kill-evict"])
@pytest.mark.parametrize("way", ["memcpy", "memset"])
def test_a_copy_may_store_its_last_word_first(way, fault):
    manifest = subject("order.c", way)
    violation = breaks(manifest, fault)
    (row,) = (row for row in violation.stores if row.role == "Lost")
    assert row.site.startswith("order.c:") and "in any order" in row.why
    assert replayed(manifest, violation)[0] == "OPEN_FAILED"


@pytest.mark.parametrize("way", ["stream-stream", "stream-store"])
def test_a_non_temporal_store_may_be_overtaken_in_its_line(way):
    assert "non-temporal" in breaks(subject("order.c", way), "evict").stores[0].why
    holds(subject("order.c", way), "kill")


@pytest.mark.parametrize("fault", ["kill", "evict", "kill-evict"])
@pytest.mark.parametrize("way", ["memcpy-store", "stream-fence-stream"])
def test_what_is_ordered_stays_so(way, fault):
    result = result_of(subject("order.c", way), fault, ["recovers"], crashes=2)
    assert result.properties == {"recovers": "held"} and result.exhaustive


@pytest.mark.parametrize("way", ["write", "writev"])
def test_one_write_within_a_sector_is_whole(way):
    assert holds(subject("order.c", way), "page").exhaustive


def test_one_write_across_two_sectors_can_tear():
    assert breaks(subject("order.c", "write-across-sectors"), "page").lost


@pytest.mark.parametrize("way", ["strcpy", "snprintf", "qsort"])
def test_a_kill_can_come_between_the_stages_of_a_library_call(way):
    manifest = subject("stages.c", way)
    assert replayed(manifest, breaks(manifest, "kill"))[0] == "OPEN_FAILED"


def test_a_copy_of_one_aligned_word_is_whole():
    assert holds(subject("stages.c", "whole-word"), "kill").exhaustive


@pytest.mark.parametrize("fault", ["kill", "kill-evict"])
def test_no_kill_undoes_a_word_of_a_copy_that_has_ended(fault):
    """A failure from under `page` may be restated as such a kill."""
    manifest = subject("order.c", "memcpy")
    request = request_for(decode(breaks(manifest, fault).seed), manifest)
    kill, *later = request.history
    with Worker(build_target(manifest)) as worker:
        assert kill.lost and worker.ask(request).violations
        end = len(record_leg(worker, request, ()).events)
        for point in range(kill.point + 8, end + 1):
            moved = [replace(each, point=each.point + point - kill.point) for each in later]
            reply = worker.ask(replace(request, history=(replace(kill, point=point), *moved)))
            assert not reply.record.states
