"""Explores one workload that a test gives, in place of a search among many.

The engine accepts any list of steps, and passes over a step that it cannot carry out. That suits
drawn workloads. But a person who wrote a step expects it to run. So a Scenario is first run once
without crashes, and a step that left no op in that trace is an error.
"""

from collections.abc import Sequence
from dataclasses import replace

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.base.steps import (
    LARGEST,
    MAX_STEPS,
    SIMPLEST,
    Kind,
    Operation,
    Step,
    Workload,
    encode_operations,
)
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.explaining.recording import Recording
from crashtest.scenario import Scenario
from crashtest.search.campaign import Campaign, Question
from crashtest.search.coverage import Meter
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Crash, Request
from crashtest.workloads.allocator_steps import Abilities

GivenWorkload = Scenario | Sequence[Step] | Sequence[str | bytes]

_NEEDS = {
    Kind.DROP: "collector = true in its manifest",
    Kind.REALLOC: "ct_realloc, and ct_begin or ct_checkpoint",
    Kind.CHECKPOINT: "ct_checkpoint",
    Kind.TRANSACTION: "ct_begin and ct_commit",
    Kind.ABORT: "ct_begin, ct_commit and ct_abort",
}
_LAST_OPS = {
    Kind.ALLOC: C.OP_ALLOC,
    Kind.FREE: C.OP_FREE,
    Kind.REPLACE: C.OP_REPLACE,
    Kind.LINK: C.OP_LINK,
    Kind.MOVE: C.OP_UNLINK,
    Kind.SCRATCH: C.OP_SCRATCH,
    Kind.WRITE: C.OP_WRITE,
    Kind.REROOT: C.OP_REPLACE,
    Kind.DROP: C.OP_DROP,
    Kind.REALLOC: C.OP_REALLOC,
}


def _operations(manifest: Manifest, given: object) -> tuple[Workload, tuple[Operation, ...]]:
    if isinstance(given, Scenario) and given.operations:
        return given.steps, tuple(map(Operation, encode_operations(list(given.operations))))
    if not isinstance(given, list | tuple) or any(isinstance(item, Step) for item in given):
        raise CannotTestError(
            f"{manifest.name} is a structure, so its workload is a list of operations, "
            'such as ["put k01 a"], or a Scenario that calls apply()'
        )
    operations = tuple(Operation(data) for item in given for data in encode_operations(item))
    return tuple(Step(which=index) for index in range(len(operations))), operations


def _steps(manifest: Manifest, given: object) -> Workload:
    if isinstance(given, Scenario) and given.operations:
        raise CannotTestError(f"{manifest.name} is an allocator, so its scenario cannot apply()")
    steps = given.steps if isinstance(given, Scenario) else given
    if not isinstance(steps, list | tuple) or not all(isinstance(step, Step) for step in steps):
        raise CannotTestError(
            f"{manifest.name} is an allocator, so its workload is a Scenario, or is drawn from "
            "crashtest.strategies.workloads()"
        )
    for step in steps:
        fields = zip(SIMPLEST, step, LARGEST, strict=True)
        if not all(isinstance(value, int) and low <= value <= top for low, value, top in fields):
            raise CannotTestError(f"a field of {step} is out of range")
    return tuple(steps)


def steps_of(manifest: Manifest, given: GivenWorkload) -> tuple[Workload, tuple[Operation, ...]]:
    """The steps, and for a structure the operations that they apply."""
    if manifest.kind == "structure":
        return _operations(manifest, given)
    return _steps(manifest, given), ()


def _refusal(number: int, step: Step, why: str) -> CannotTestError:
    is_operation = step.kind == Kind.ALLOC and not step.label
    name = "apply" if is_operation else Kind(step.kind).name.lower()
    return CannotTestError(f"step {number + 1} of the scenario ({name}) cannot run: {why}")


def _require_supported(pool: Pool, steps: Workload) -> None:
    manifest = pool.build.manifest
    abilities = Abilities(pool.features, manifest.collector, manifest.threads)
    largest = min(manifest.max_size, C.MAX_WRITTEN_BYTES if manifest.collector else LARGEST.size)
    for number, step in enumerate(steps):
        if step.thread >= manifest.threads:
            why = f"it is on thread {step.thread}, so the manifest needs threads = "
            raise _refusal(number, step, f"{why}{step.thread + 1}")
        if not abilities.allows(Kind(step.kind)):
            raise _refusal(number, step, f"{manifest.name} needs {_NEEDS[Kind(step.kind)]}")
        if step.size > largest:
            why = f"objects of {manifest.name} are limited to {largest:,} bytes"
            raise _refusal(number, step, why)


def _why_passed_over(manifest: Manifest, steps: Workload, number: int, lost: set[int]) -> str:
    """`lost` has the labels of the objects for which the heap had no room."""
    step = steps[number]
    if step.label in lost:
        return "its object was never allocated, because the heap was full"
    if any(
        head.kind in (Kind.TRANSACTION, Kind.ABORT) and number - at <= head.repeat
        for at, head in enumerate(steps[:number])
    ):
        return (
            f"it does not fit in its transaction. One transaction makes at most "
            f"{manifest.max_calls} calls (the manifest's max_calls), writes at most 32 bytes to "
            "older objects for each of those, and touches each object once"
        )
    if step.kind in (Kind.LINK, Kind.MOVE):
        return "no object has an empty slot for the reference. Allocate one more object first"
    if step.kind in (Kind.WRITE, Kind.REALLOC):
        return "its object must exist by then, have at least 8 bytes, and be aligned to 8"
    if step.kind == Kind.ALLOC:
        return "the heap has no room for an object that could hold the reference to it"
    return "its object does not exist by then"


def _require_every_step_runs(pool: Pool, fault: str, steps: Workload, threads: int) -> None:
    request = Request(
        fault,
        steps,
        task=C.TASK_REPLAY,
        options=C.OPTION_DUMP,
        threads=threads,
        history=(Crash(C.CRASH_NONE, 1),),
    )
    reply = pool.ask(request)
    if reply.violations or not reply.trace:
        return  # the target fails without a crash, and exploring will report that
    recording = Recording(reply.trace)
    done, lost = set(), set()
    for index in recording.indices(C.EVENT_BEGIN):
        begin = recording.events[index]
        for op in recording.ops[begin.before : begin.after + 1]:
            is_the_drivers = op.kind == C.OP_ALLOC and (op.refs or not op.holder)
            found_no_room = op.failed == C.FAILURE_FULL
            if op.kind == C.OP_ALLOC and found_no_room:
                lost.add(steps[op.step].label)
            if not is_the_drivers and not (op.kind == C.OP_WRITE and found_no_room):
                done.add((op.step, op.kind))
    for number, step in enumerate(steps):
        if step.kind in _LAST_OPS and (number, _LAST_OPS[Kind(step.kind)]) not in done:
            gone = set() if step.kind == Kind.ALLOC else lost - {0}
            raise _refusal(number, step, _why_passed_over(pool.build.manifest, steps, number, gone))


def explore(
    pool: Pool, asked: list[Question], options: Options, given: GivenWorkload, explains: bool = True
) -> list[Result] | None:
    """A result for each question. No clock bounds the work, unless the user chose `seconds`.

    Shrinking and explaining a failure take far longer than finding it. Without `explains`, the
    first failure ends the work, and None is returned.
    """
    manifest = pool.build.manifest
    for name in sorted(options.given & {"workloads", "steps", "threads"}):
        raise CannotTestError(f"{name} cannot be given with a workload, which decides that itself")
    steps, operations = steps_of(manifest, given)
    if not 1 <= len(steps) <= MAX_STEPS:
        raise CannotTestError(f"a workload has 1 to {MAX_STEPS:,} steps, not {len(steps):,}")
    threads = 1 + max(step.thread for step in steps)
    if isinstance(given, Scenario):
        _require_supported(pool, steps)
    if isinstance(given, Scenario) and not operations:  # an operation is never passed over
        _require_every_step_runs(pool, asked[0].fault, steps, threads)
    options = replace(
        options,
        workloads=1,
        threads=threads,
        seconds=options.seconds if "seconds" in options.given else None,
        given=options.given | {"threads"},  # so that a note says if the manifest allows fewer
    )
    results, meter = [], Meter(pool)
    for question in asked:
        question = replace(question, workload=(steps, operations))
        campaign = Campaign(pool, question, options, explains=explains or bool(manifest.known))
        add_what_ran = meter.search_and_measure(campaign)
        if not explains and any(not failure.is_known for failure in campaign.failures()):
            return None
        results.append(add_what_ran(campaign.result()))
    return results
