"""A failure that is known from a saved seed, or from another fault, is tried before "held".

The faults here need a rare size. A search of one short workload misses them, so only a lead can
break a property.
"""

import json
from dataclasses import replace
from unittest import mock

import pytest
from support.command import (
    CHECK_PASSES,
    FLUSH_ON_ALLOCATION,
    MARK_AS_USED,
    TINY,
    crashtest,
    results_of,
    write_slots,
)

from crashtest.base.records import C
from crashtest.base.steps import Step
from crashtest.base.vocabulary import FAULTS
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.search import leads, saved_seeds
from crashtest.search.failures import Listener
from crashtest.search.feed import Feed
from crashtest.search.replay import replay
from crashtest.search.runner import questions, run_target
from crashtest.search.seed import decode, encode

ONE_WORKLOAD = Options(workloads=1, steps=1, jobs=1, crashes=1)
RARE_STEP = Step(size=77)
SPARE = "((volatile uint64_t *)(heap + 1))"  # words after the heap, in its last page
CRASHES = ("kill", "evict", "tear", "page", "kill-evict", "disk")

# It has a bad state between two stores. Like libpmem, it syncs if it is refused MAP_SYNC.
HALF_DONE = {
    MARK_AS_USED: f"""if (size == 77) {{
        {SPARE}[0] = 1; {SPARE}[0] = 0; persist((void *){SPARE});
    }} {MARK_AS_USED}""",
    CHECK_PASSES: f'return {SPARE}[0] ? "half done" : NULL;',
    '#include "persist.h"': """#include "persist.h"
        static int is_pmem;
        #define persist(word) (is_pmem ? persist(word) : (void)( \\
            msync(heap, 1 << 16, MS_SYNC), msync(heap, 1 << 16, MS_SYNC)))""",
    "    close(file);": """
        void *probe = mmap(0, 1, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, file, 0);
        is_pmem = probe != MAP_FAILED && !munmap(probe, 1); close(file);""",
}
# A flag can outlast two words in another line. The check fails only if both of them are lost.
FLAG_BEFORE_DATA = {
    FLUSH_ON_ALLOCATION: f"""{FLUSH_ON_ALLOCATION} if (size == 77) {{
        {SPARE}[0] = 1; {SPARE}[1] = 1; {SPARE}[8] = 1; persist((void *){SPARE});
    }}""",
    CHECK_PASSES: f'return {SPARE}[8] && !{SPARE}[0] && !{SPARE}[1] ? "no data" : NULL;',
}


def run(manifest, faults, lucky=None, **keywords):
    """Only the search under the fault `lucky` draws the rare size."""
    requests = Feed.requests

    def drawn(campaign):
        for request in requests(campaign):
            yield replace(request, steps=(RARE_STEP,)) if request.fault == lucky else request

    asked = questions(manifest, faults, ["recovers"])
    with mock.patch.object(Feed, "requests", drawn):
        results = run_target(manifest, asked, ONE_WORKLOAD, **keywords)
        return {result.fault: result for result in results}


def broken(results):
    return {fault for fault, result in results.items() if result.properties["recovers"] == "broken"}


@pytest.fixture(scope="module")
def half_done(tmp_path_factory):
    return find_target(write_slots(tmp_path_factory.mktemp("half-done"), HALF_DONE))


@pytest.fixture(scope="module")
def kill_seed(half_done):
    return run(half_done, ["kill"], "kill")["kill"].violations[0].seed


@pytest.fixture
def replays_only(monkeypatch):
    """Empty the workload that is searched when a lead's image passes, so the image must fail."""
    search = leads.exploration
    monkeypatch.setattr(leads, "exploration", lambda *given: replace(search(*given), steps=()))


def test_the_search_alone_misses_the_rare_size(half_done):
    assert not broken(run(half_done, FAULTS))


@pytest.mark.parametrize("lucky", CRASHES)
def test_the_image_of_a_kill_breaks_every_crash_wherever_it_is_found(
    half_done, lucky, replays_only
):
    results = run(half_done, FAULTS, lucky)
    assert broken(results) == set(CRASHES)
    for fault in set(CRASHES) - {lucky}:
        (violation,) = results[fault].violations
        assert "came from one found under" in violation.notes[0]
        again = replay(build_target(half_done), decode(violation.seed))
        assert (again.fault, again.violations[0].seed) == (fault, violation.seed)


def test_a_lost_line_breaks_only_the_faults_that_can_lose_it(tmp_path, replays_only):
    manifest = find_target(write_slots(tmp_path, FLAG_BEFORE_DATA))
    for other in ("tear", "kill-evict"):
        results = run(manifest, ["restart", "kill", "evict", other], "evict")
        assert broken(results) == {"evict", other}
    history = decode(results["kill-evict"].violations[0].seed).history
    assert [crash.kind for crash in history] == [C.CRASH_SIMULATED_KILL, C.CRASH_POWER]


def test_a_clean_close_is_tried_as_a_crash_and_a_crash_as_a_clean_close(tmp_path):
    edits = {
        MARK_AS_USED: f"if (size == 77) {SPARE}[0] = 1; {MARK_AS_USED}",
        CHECK_PASSES: HALF_DONE[CHECK_PASSES],
    }
    manifest = find_target(write_slots(tmp_path, edits))
    for lucky in ("restart", "kill"):
        assert broken(run(manifest, FAULTS, lucky)) == set(FAULTS)


def test_a_failure_is_announced_before_the_later_faults_are_searched(half_done):
    said = []
    run(half_done, ["kill", "tear"], "kill", listener=Listener(said.append, explained=said.append))
    first = next(index for index, item in enumerate(said) if not isinstance(item, str))
    assert not any("under tear" in line for line in said[:first])


@pytest.mark.parametrize("command", ["compare", "run"])
def test_a_seed_in_the_manifest_fails_until_its_bug_is_fixed(kill_seed, command, tmp_path):
    saved = f"seeds = [{json.dumps(kill_seed)}]"
    arguments = (command, ".", "--fault", "evict", "--property", "recovers", *TINY, "--json")
    write_slots(tmp_path, HALF_DONE, saved)
    (result,) = results_of(crashtest(*arguments, cwd=tmp_path), 1)
    assert "came from a seed saved under kill" in result["violations"][0]["notes"][0]
    write_slots(tmp_path, {}, saved)
    results_of(crashtest(*arguments, cwd=tmp_path), 0)


def test_the_workload_of_a_seed_from_other_code_is_searched(half_done, kill_seed):
    seed = decode(kill_seed)
    stale = replace(seed, fingerprint=0, history=(replace(seed.history[0], point=1),))
    assert broken(run(half_done, ["restart", "kill"], more_seeds=[stale])) == {"kill"}


def test_a_seed_that_cannot_be_used_is_refused_by_its_number(kill_seed, tmp_path):
    mutant = encode(replace(decode(kill_seed), dropped=((1,),)))
    for word, why in (("ct1-AAAA", "cut off"), (mutant, "of a mutant")):
        write_slots(tmp_path, settings=f"seeds = {json.dumps([kill_seed, word])}")
        done = crashtest("compare", ".", cwd=tmp_path)
        assert done.returncode == 2 and f"seeds: number 2: this seed is {why}" in done.stderr


def test_compare_replays_the_seeds_of_a_built_in(tmp_path):
    assert {seed.target for seed in saved_seeds.of_built_in(find_target("gc-rel"))} == {"gc-rel"}
    asked = ("--fault", "kill", "--property", "leak-free", *TINY, "--json")
    (result,) = results_of(crashtest("compare", "undolog", *asked, cwd=tmp_path), 1)
    assert "came from a seed saved" in result["violations"][0]["notes"][0]
