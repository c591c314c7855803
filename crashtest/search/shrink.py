"""Makes a failure as small as possible: first its workload, then the set of stores that it loses.

A "case" is a request to the worker together with the violation that it led to. A "unit" is a piece
of memory whose stores become durable in order, such as a cache line. So a crash that loses one
store also loses the later stores in its unit.
"""

import itertools
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from crashtest.base.records import C, unpack
from crashtest.base.steps import HABITS, SIMPLEST, Operation, Workload
from crashtest.workers.protocol import Crash, Found, Reply, Request
from crashtest.workers.worker import Worker
from crashtest.workloads.schedules import unscheduled
from crashtest.workloads.structure_operations import source_of

Item = TypeVar("Item")

# Budgets count work, in recoveries, and not time, so that the result is the same on every machine.
# The clock ends only what a slow target would drag out.
MOST_SECONDS = 20.0
_MOST_IMAGE_SECONDS = 3.0
_WORKLOAD_BUDGET = 300_000
_REQUEST_COST = 200
_SLOW_STATE_COST = 40
_EVENTS_PER_STATE = 80
_BUDGET_PER_STEP = 40
_SLOW_DEATH_COST = 30_000
_MOST_IMAGE_TRIES = 150
_MOST_DEAR_IMAGE_TRIES = 14
_IMAGE_ROUNDS = 3
_FEW_STRETCHES = 40
_MOST_AIMS = 8
_LAST_STRETCHES = 5
_MOST_PAUSES_TRIED = 65
_MOST_STEPS_TO_SIMPLIFY = 40
_SHORT_PATIENCE_SECONDS = 0.1

_KEPT_OPTIONS: int = C.OPTION_COMPARE | C.OPTION_MAY_REFUSE


@dataclass(frozen=True)
class Case:
    """A request, and the violation that it led to."""

    request: Request
    found: Found

    def is_looked_past(self, found: Found) -> bool:
        """Whether a violation has not this one's symptom, but that of a failure found before."""
        symptoms = {each.symptom for each in self.request.excuses} - {self.found.record.symptom}
        return found.record.symptom in symptoms

    def replay_request(self, history: tuple[Crash, ...] | None = None, options: int = 0) -> Request:
        """The request that repeats just these crashes, or those in `history`, with no search."""
        by_capacity = self.found.finding.phase == C.PHASE_CAPACITY
        options |= self.request.options & C.OPTION_COMPARE | by_capacity * C.OPTION_THOROUGH
        return replace(
            self.request,
            task=C.TASK_REPLAY_TRACE if self.request.trace else C.TASK_REPLAY,
            sought=frozenset([self.found.property]),
            history=self.found.history if history is None else history,
            options=options,
            patience_seconds=0,
            deadline_seconds=0,
            focus=(),
            excuses=(),
            left_out=(),
        )


Watch = Callable[[Case], None]  # hears the smallest case so far, after each try


def case_of(request: Request, reply: Reply, found: Found) -> Case:
    """A failure that comes after the heap's creation is shrunk without exploring that again."""
    after_creation = found.history[0].point > reply.record.creation_end
    options = reply.record.options & _KEPT_OPTIONS | after_creation * C.OPTION_KNOWN_CREATION
    request = replace(request, options=options, survey=C.SURVEY_NONE, tried=b"")
    if reply.record.options & C.OPTION_SCOUT:
        request = replace(request, aimed_tail=_LAST_STRETCHES)
    return Case(request, found)


def is_slow(found: Found) -> bool:
    """Whether it hangs or eats memory, and so takes long to show."""
    killed = found.finding.reason == C.REASON_SIGNAL and found.finding.actual == signal.SIGKILL
    return bool(found.finding.reason == C.REASON_HANG or killed)


def hurried(request: Request, found: Found) -> Request:
    """A hang that has been waited out once is known at a glance."""
    return replace(request, patience_seconds=_SHORT_PATIENCE_SECONDS) if is_slow(found) else request


def minimise(items: Sequence[Item], enough: Callable[[list[Item]], bool]) -> list[Item]:
    """Drop ever smaller runs of items, last first, for as long as what is left is enough."""
    kept = list(items)
    width = len(kept)
    while width:
        for end in range(len(kept), 0, -width):
            candidate = kept[: max(0, end - width)] + kept[end:]
            if enough(candidate):
                kept = candidate
        width = min(len(kept), (width + 1) // 2 if width > 1 else 0)
    return kept


def _cost(reply: Reply) -> int:
    record = reply.record
    slow = record.caveats & (C.CAVEAT_FORKED | C.CAVEAT_UNSEEN_STORES)
    processes = 1 + record.later_crashes + record.capacity_checks
    states = record.states * (_SLOW_STATE_COST if slow else 1)
    return int(states + _REQUEST_COST * processes + record.events_recorded // _EVENTS_PER_STATE)


def _weight(case: Case) -> tuple[object, ...]:
    steps = case.request.steps
    operations = case.request.operations
    applied = [operations[step.which].data for step in steps if operations and not step.kind]
    size = sum(step.repeat for step in steps) + sum(map(len, applied))
    return (len(case.found.history), len(steps), size, applied, steps)


class _WorkloadShrinker:
    def __init__(self, worker: Worker, case: Case, seconds: float, watch: Watch) -> None:
        self.best = case
        self._worker = worker
        self._deadline = time.monotonic() + seconds
        self._watch = watch
        self._slow = is_slow(case.found)
        self._budget = _WORKLOAD_BUDGET + _BUDGET_PER_STEP * len(case.request.steps)
        self._answers: dict[tuple[Workload, int], bool] = {}
        self._landmarks = self._landmarks_at_crash(case) if case.request.is_partial else None

    def _scout(self, request: Request) -> Reply:
        options = request.options & C.OPTION_COMPARE | C.OPTION_LANDMARKS
        reply = self._worker.ask(replace(request, task=C.TASK_SCOUT, options=options))
        self._budget -= _cost(reply)
        return reply

    def _landmarks_at_crash(self, case: Case) -> set[int]:
        """Those of the two stretches that were the last to have any before the first crash."""
        point = case.found.history[0].point
        landmarks = self._scout(replace(case.request, deadline_seconds=0)).landmarks
        stretches = sorted({stretch for stretch in landmarks.values() if stretch < point})[-2:]
        return {key for key, stretch in landmarks.items() if stretch in stretches}

    def _aimed(self, request: Request) -> Request:
        """A long workload is too dear to explore whole, so aim where those landmarks now are, and
        at its end."""
        reply = self._scout(request)
        if reply.record.stretches <= _FEW_STRETCHES:
            return replace(request, aims=(), aimed_tail=0)
        stretches = {
            reply.landmarks[key] for key in reply.landmarks.keys() & (self._landmarks or ())
        }
        tail = max(request.aimed_tail, _LAST_STRETCHES)
        return replace(request, aims=tuple(sorted(stretches)[-_MOST_AIMS:]), aimed_tail=tail)

    def fails(self, steps: Workload, crashes: int = 0) -> bool:
        crashes = crashes or len(self.best.found.history)
        if (steps, crashes) not in self._answers:
            self._answers[steps, crashes] = self._budget > 0 and self._try(steps, crashes)
        return self._answers[steps, crashes]

    def _try(
        self,
        steps: Workload,
        crashes: int,
        anywhere: bool = False,
        operations: tuple[Operation, ...] = (),
    ) -> bool:
        """Run these steps, and keep them if they fail in the same way and are the simplest so far.

        Checks that run on only a sample of images are aimed at the places in the code where the
        known crashes came, unless `anywhere` is set.
        """
        found = self.best.found
        focus = tuple(crash.site_hash or 1 for crash in found.history[:crashes])
        sampled = found.finding.phase == C.PHASE_CAPACITY or self.best.found.record.by_sample
        real = found.history[-1].kind == C.CRASH_REAL_KILL
        options = self.best.request.options & (_KEPT_OPTIONS | C.OPTION_KNOWN_CREATION)
        request = replace(
            self.best.request,
            steps=steps,
            operations=operations or self.best.request.operations,
            sought=frozenset([found.property]),
            options=options | sampled * C.OPTION_THOROUGH | real * C.OPTION_REAL_KILLS,
            threads=1 + max((step.thread for step in steps), default=0),
            crashes=crashes,
            focus=() if anywhere else focus,
            patience_seconds=_SHORT_PATIENCE_SECONDS * (1 if self._slow else 5),
            deadline_seconds=max(self._deadline - time.monotonic(), _SHORT_PATIENCE_SECONDS),
        )
        request = self._aimed(request) if self._landmarks is not None else request
        reply = self._worker.ask(request)
        again = reply.violation_of(found.property)
        self._budget -= _cost(reply) + _SLOW_DEATH_COST * bool(again and is_slow(again))
        self._budget *= time.monotonic() < self._deadline
        fails = bool(again and not again.record.unrepeatable and is_slow(again) == self._slow)
        if again and fails:
            self.best = min(self.best, case_of(request, reply, again), key=_weight)
        self._watch(self.best)
        return fails

    def shrink(self) -> None:
        from crashtest.workloads.hypothesis_shrinker import simplify

        steps = self.best.request.steps
        for crashes in range(1, min(len(self.best.found.history), C.FOCUS_DEPTH + 1)):
            if self.fails(steps, crashes):
                break
        if not self.fails(steps[: self.best.found.record.last_step]):
            self._cut_after_crash()
        if (
            self._budget > 0
            and self.best.found.record.by_sample
            and len(self.best.found.history) == 1
        ):
            self._try((SIMPLEST,), 1, anywhere=True)
        self.fails(tuple(map(unscheduled, self.best.request.steps)))
        for habit in HABITS:
            if any(getattr(step, habit) for step in self.best.request.steps):
                self.fails(tuple(step._replace(**{habit: 0}) for step in self.best.request.steps))
        before = None
        while before != self.best.request.steps and self._budget > 0:
            before = self.best.request.steps
            minimise(before, lambda kept: self.fails(tuple(kept)))
            if self._budget > 0 and 0 < len(self.best.request.steps) <= _MOST_STEPS_TO_SIMPLIFY:
                simplify(self.best.request.steps, self.fails, bool(self.best.request.operations))
        self._move_pauses()
        for index in range(min(len(self.best.request.steps), _MOST_STEPS_TO_SIMPLIFY)):
            self._simplify_operation(index)

    def _cut_after_crash(self) -> None:
        """A search may not come upon this image, if it lies behind a failure that it looks past."""
        best = self.best
        steps = best.request.steps[: best.found.record.last_step]
        cut = Case(replace(best.request, steps=steps), best.found)
        reply = self._worker.ask(hurried(cut.replay_request(), best.found))
        again = reply.violation_of(best.found.property)
        if again and again.record.symptom == best.found.record.symptom:
            self.best = cut

    def _move_pauses(self) -> None:
        """Try to show a race with just two steps, by preempting the first at each point in turn.

        Taking a step out moves the scheduling points, so a narrow race needs its point found again.
        """
        steps = self.best.request.steps
        paused = next((index for index in reversed(range(len(steps))) if steps[index].pause), None)
        if paused is None or (len(steps) <= 2 and all(step.repeat == 1 for step in steps)):
            return
        step = steps[paused]
        rivals = [
            other._replace(repeat=1, pause=0, hold=0)
            for other in steps
            if other.thread != step.thread
        ]
        for pause in range(1, _MOST_PAUSES_TRIED if rivals else 0):
            if self.fails((step._replace(repeat=1, pause=pause, hold=0), rivals[-1])):
                return

    def _simplify_operation(self, index: int) -> None:
        request = self.best.request
        if not request.operations or index >= len(request.steps) or request.steps[index].kind:
            return
        which = request.steps[index].which
        tried: dict[bytes, bool] = {request.operations[which].data: True}

        def fails(data: bytes) -> bool:
            if data not in tried:
                operations = (
                    *request.operations[:which],
                    Operation(data),
                    *request.operations[which + 1 :],
                )
                crashes = len(self.best.found.history)
                tried[data] = self._budget > 0 and self._try(
                    request.steps, crashes, operations=operations
                )
            return tried[data]

        source_of(self._worker.build.manifest).simplify(request.operations[which], fails)


class ImageShrinker:
    """Finds which stores matter to a failure, by varying what one of its crashes loses."""

    def __init__(self, worker: Worker, case: Case, number: int) -> None:
        self._worker = worker
        self._case = case
        self._number = number
        dear = is_slow(case.found) or worker.build.manifest.kind == "program"
        self._tries = _MOST_DEAR_IMAGE_TRIES if dear else _MOST_IMAGE_TRIES
        self._deadline = time.monotonic() + (MOST_SECONDS if dear else _MOST_IMAGE_SECONDS)
        history = case.found.history[: number + 1]
        self._history = history
        trace = worker.ask(self._request(history, C.OPTION_DUMP)).trace
        pending = unpack("struct pending", trace.pending if trace else b"")
        self._units = [
            [entry.store for entry in entries if entry.separable]
            for _, entries in itertools.groupby(pending, lambda entry: entry.unit)
        ]
        self._unit_of = {store: unit for unit in self._units for store in unit}

    def _request(self, history: tuple[Crash, ...], options: int = 0) -> Request:
        return hurried(self._case.replay_request(history, options), self._case.found)

    def _losing(self, lost: Sequence[int]) -> Found | None:
        self._tries = self._tries - 1 if time.monotonic() < self._deadline else -1
        if self._tries < 0:
            return None
        history = list(self._case.found.history)
        history[self._number] = replace(history[self._number], lost=tuple(sorted(lost)))
        found = self._worker.ask(self._request(tuple(history))).violation_of(
            self._case.found.property
        )
        if not found or self._case.is_looked_past(found):
            return None
        return found if is_slow(found) == is_slow(self._case.found) else None

    def _accept(self, lost: Sequence[int]) -> bool:
        found = self._losing(lost)
        self._case = replace(self._case, found=found) if found else self._case
        return bool(found)

    def lose_least(self) -> Case:
        """Lose stores in as few units as possible, and as late as possible in each."""
        lost = minimise(self._case.found.history[self._number].lost, self._accept)
        for index in range(len(lost)):
            unit = self._unit_of.get(lost[index], [lost[index]])
            low, high = unit.index(lost[index]), len(unit)
            while high - low > 1:
                middle = (low + high) // 2
                if self._accept([*lost[:index], unit[middle], *lost[index + 1 :]]):
                    low, lost[index] = middle, unit[middle]
                else:
                    high = middle
        return self._case

    def needed_survivors(self) -> list[int]:
        """The stores that were not durable, and that the failure needs to have survived."""
        lost = self._case.found.history[self._number].lost
        cut_units = {self._unit_of[store][0] for store in lost if store in self._unit_of}
        whole = [unit for unit in self._units if unit[0] not in cut_units]

        def still_fails(kept: list[list[int]], also_lost: Sequence[int] = ()) -> bool:
            firsts = {unit[0] for unit in whole} - {unit[0] for unit in kept}
            return bool(self._losing([*lost, *firsts, *also_lost]))

        kept = minimise(whole, still_fails)
        if self._tries < 0:
            return []
        partly = [self._unit_of[store] for store in lost if store in self._unit_of]
        partly = [
            [store for store in unit if store < min(set(unit) & set(lost))] for unit in partly
        ]
        needed = (
            next((store for store in unit[:-9:-1] if not still_fails(kept, [store])), 0)
            for unit in (kept + partly)[:8]
        )
        return sorted(store for store in needed if store and self._tries >= 0)


def losing_least(worker: Worker, case: Case) -> Case:
    """Shrink only the images of a case."""
    deadline = time.monotonic() + _MOST_IMAGE_SECONDS
    for number, crash in list(enumerate(case.found.history))[-C.FOCUS_DEPTH :]:
        before = None
        for turn in range(_IMAGE_ROUNDS):  # losing less in one unit can make another loss needless
            in_time = not turn or time.monotonic() < deadline
            if crash.lost and case.found.history != before and in_time:
                before = case.found.history
                case = ImageShrinker(worker, case, number).lose_least()
    return case


def shrink(
    worker: Worker, case: Case, seconds: float = MOST_SECONDS, watch: Watch = lambda _: None
) -> Case:
    if worker.build.manifest.kind != "program":
        shrinker = _WorkloadShrinker(worker, case, seconds, watch)
        shrinker.shrink()
        case = shrinker.best
    return losing_least(worker, case)
