"""Heap files that earlier versions wrote still open whole.

Each folder in tests/stored/ is named for a target and a version of its heap's format. It holds a
trace: the heap as a kill left it, and the changes that it must show. Never replace one. For a new
format, add one with `python tests/built_ins/test_stored_heaps.py TARGET VERSION`.
"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from crashtest.base.records import C, size_of
from crashtest.base.steps import Kind, Operation, Step
from crashtest.building.build import build_target
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.explaining.recording import Recording
from crashtest.workers import kept_traces
from crashtest.workers.protocol import Request
from crashtest.workers.worker import Worker

STORED = Path(__file__).parents[1] / "stored"
OWN_TARGETS = [name for name in built_in_paths() if not find_target(name).libs]
SIZES = (24, 24, 300, 5000, 1, 24)
STEPS = (*(Step(size=size, refs=1) for size in SIZES), Step(Kind.FREE, which=2))
STEPS += (Step(Kind.CHECKPOINT), Step(size=40))
OPERATIONS = {
    "cowtree": [f"put k{number:02} {'v' * 90}" for number in range(12)] + ["delete k03"],
    "gc-atlas": ["push 0 a", "push 1 " + "b" * 500, "move 0 1", "pop 1", "push 2 c"],
}


def request_for(target, task):
    operations = tuple(Operation(text.encode()) for text in OPERATIONS.get(target, ()))
    steps = tuple(Step(which=number) for number in range(len(operations))) or STEPS
    return Request("kill", steps, operations=operations, task=task)


@pytest.mark.parametrize("target", OWN_TARGETS)
def test_stored_heaps_open_whole(target, monkeypatch):
    folders = sorted(STORED.glob(f"{target}.v*"))
    assert folders, "every built-in needs a stored heap"
    with Worker(build_target(find_target(target))) as worker:
        for folder in folders:
            monkeypatch.chdir(folder)
            (file,) = folder.iterdir()
            request = request_for(target, C.TASK_REPLAY_TRACE)
            reply = worker.ask(replace(request, trace=kept_traces.load(file.stem)))
            assert (reply.violations, reply.record.blocked, reply.record.states) == ((), 0, 1)


def store(target, version):
    """Killed before the close if the target promises to survive that."""
    manifest = find_target(target)
    with Worker(build_target(manifest)) as worker:
        trace = worker.ask(replace(request_for(target, C.TASK_RECORD), options=C.OPTION_DUMP)).trace
    if "kill" in manifest.promises:
        end = Recording(trace).indices(C.EVENT_CLOSE)[0]
        trace = replace(trace, events=trace.events[: end * size_of("struct event")])
    folder = STORED / f"{target}.v{version}"
    folder.mkdir(parents=True)
    shutil.copy(kept_traces.path_of(kept_traces.save(kept_traces.portable(trace))), folder)


if __name__ == "__main__":
    store(*sys.argv[1:])
