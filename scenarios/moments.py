"""Shows what a hand-written workload does, so that a test can tell if it reached its moment."""

import linecache
from dataclasses import dataclass
from pathlib import Path

from crashtest.base.records import C
from crashtest.building.build import build_target
from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.explaining.recording import Recording
from crashtest.explaining.source_lines import Line
from crashtest.search.given_workload import explore, steps_of
from crashtest.search.runner import open_pool, questions
from crashtest.workers.protocol import Crash, Request
from crashtest.workers.worker import Worker


@dataclass(frozen=True)
class Store:
    step: int | None  # counted from 0; None outside the steps, or on a thread of the target's own
    thread: int
    location: int
    value: int
    stack: list[Line]

    def is_within(self, function: str) -> bool:
        return any(line.function.partition(".")[0] == function for line in self.stack)

    def is_made_by(self, text: str) -> bool:
        """Whether one of the source lines that led to it has this text."""
        return any(text in linecache.getline(line.path, line.number) for line in self.stack)


@dataclass(frozen=True)
class Run:
    stores: list[Store]
    aborted_ops: int

    def within(self, function: str) -> list[Store]:
        return [store for store in self.stores if store.is_within(function)]

    def made_by(self, text: str) -> list[Store]:
        return [store for store in self.stores if store.is_made_by(text)]


def run(target, workload) -> Run:
    """It runs once, with no crash. So nothing that a recovery or a check does is counted."""
    manifest = find_target(target, Path(__file__).parent)
    steps, operations = steps_of(manifest, workload)
    request = Request(
        "evict",
        steps,
        task=C.TASK_REPLAY,
        options=C.OPTION_DUMP,
        operations=operations,
        threads=1 + max(step.thread for step in steps),
        history=(Crash(C.CRASH_NONE, 1),),
    )
    with Worker(build_target(manifest)) as worker:
        recording = Recording(worker.ask(request).trace)
    stores, step_of, stacks, aborted_ops = [], {}, {}, 0
    for index in recording.indices(C.EVENT_BEGIN, C.EVENT_END, C.EVENT_STORE):
        event = recording.events[index]
        if event.kind == C.EVENT_BEGIN:
            ops = recording.ops[event.before : event.after + 1]
            step_of[event.thread] = ops[0].step
            aborted_ops += sum(op.failed == C.FAILURE_ABORTED for op in ops)
        elif event.kind == C.EVENT_END:
            del step_of[event.thread]
        else:
            if event.site not in stacks:
                stacks[event.site] = recording.stack(event.site)
            step = step_of.get(event.thread)
            stores.append(
                Store(step, event.thread, event.location, event.after, stacks[event.site])
            )
    return Run(stores, aborted_ops)


def runs_line(target, workload, file, text) -> bool:
    """Whether the one line of `file` that has this text runs, in the workload or after a kill.

    This is for a moment of recovery, which leaves no trace.
    """
    manifest = find_target(target, Path(__file__).parent)
    asked = questions(manifest, ["kill"], ["recovers"])
    with open_pool(manifest, 1, lambda _: None, with_coverage=True) as pool:
        (result,) = explore(pool, asked, Options(crashes=1), workload)
    ((path, counts),) = (each for each in result.coverage.lines.items() if each[0].endswith(file))
    rows = Path(path).read_text("utf-8").splitlines()
    (number,) = (number for number, row in enumerate(rows, 1) if text in row)
    return counts[number] > 0
