"""Where recoveries are dear, they go to the call paths that have not been crashed yet."""

from dataclasses import replace
from unittest import mock

from support.command import CHECK_PASSES, MARK_AS_USED, write_slots
from support.planting import run

from crashtest.base.records import C
from crashtest.base.steps import Kind, Step
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.search import feed
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import without_growth

SPARE = "((volatile uint64_t *)(heap + 1))"
RARE_WINDOW = {
    MARK_AS_USED: f"if (size == 77) {{ {SPARE}[0] = 1; {SPARE}[0] = 0; }} {MARK_AS_USED}",
    CHECK_PASSES: f'return {SPARE}[0] ? "half done" : NULL;',
}
SLOW_OPEN = {
    "    close(file);": "close(file); for (volatile int turn = 0; turn < 30000; turn++) {}"
}


def test_each_call_path_is_crashed_once_and_not_again_when_it_has_been_tried(tmp_path):
    steps = (Step(size=8, repeat=60), Step(size=77), Step(size=8, repeat=60))
    request = Request("kill", steps, frozenset(["durable"]), options=C.OPTION_LANDMARKS)
    rare = replace(request, options=request.options | C.OPTION_SCOUT)
    with Worker(build_target(find_target(write_slots(tmp_path, RARE_WINDOW)))) as worker:
        first = worker.ask(rare)
        assert first.record.states * 10 < worker.ask(request).record.states
        assert worker.ask(replace(rare, sought=frozenset(["recovers"]))).violations
        again = worker.ask(replace(rare, tried=first.tried))
    assert first.tried and not again.tried
    assert again.record.states < first.record.states / 2


def test_a_slow_target_gets_variations_first_and_then_whole_workloads(tmp_path):
    manifest = find_target(write_slots(tmp_path, SLOW_OPEN))
    with mock.patch.object(feed, "_slow_seconds", return_value=1e-6):
        result = run(manifest, "kill", ["recovers"], workloads=2, seconds=1, steps=20)
    assert result.properties == {"recovers": "held"} and result.workloads
    assert any(note.startswith("Slow: ") for note in result.notes)


def test_a_soaks_workload_frees_what_it_allocates():
    steps = without_growth((Step(repeat=5), Step(Kind.FREE), Step(repeat=2), Step()))
    assert len(steps) == 4 and steps[-1].kind == Kind.FREE and steps[-1].repeat >= 7
