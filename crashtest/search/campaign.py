"""Runs a campaign: the check of one target under one fault, over many workloads.

Workloads run in parallel, yet the verdicts and seeds are the same for any number of jobs. That is
because replies are taken in the order of their workloads, and a request never depends on a reply
that might not have come yet.
"""

import collections.abc
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import BY_FAILURE, BY_SECONDS, BY_WORKLOADS, Result, Violation
from crashtest.base.steps import Operation, Step, Workload
from crashtest.config import clipping
from crashtest.config.options import Options
from crashtest.explaining.call_path_counts import SiteUses
from crashtest.search import leads
from crashtest.search.corpus import Corpus
from crashtest.search.diagnosis import confirm, describe
from crashtest.search.guide import Answer, Guide
from crashtest.search.leads import Lead
from crashtest.search.shrink import Case, ImageShrinker, case_of, is_slow, shrink
from crashtest.search.tally import Tally, needs_of
from crashtest.workers import kept_traces
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Found, Frames, Reply, Request
from crashtest.workers.worker import Worker
from crashtest.workloads.allocator_steps import Abilities, Generator, with_a_free, without_growth
from crashtest.workloads.structure_operations import OperationGenerator

Progress = Callable[[str, int, int], None]  # what is going on, workloads, states

_QUEUED_PER_JOB = 4
_RECORDED_TWICE_EVERY = 16
_WORKLOADS_ONCE_HOPELESS = 20
_FEW_WORKLOADS = 20
_STATES_IN_A_WORKLOAD = 500
_LEAST_SLOW_SECONDS = 0.001
_SHARE_FOR_WHOLE = 0.25  # of a slow target's time
_MOST_FRESH = 1000
_SHORT_PATIENCE_SECONDS = 0.25
_LEAST_SECONDS_FOR_A_LEAD = 5.0


@dataclass(frozen=True)
class Question:
    """What a campaign is to find out.

    The `checked` properties get a verdict, and the `required` ones among them decide the exit
    status. `dropped` has the call paths of flushes and fences to leave out, for `crashtest mutate`.
    """

    fault: str
    checked: tuple[str, ...]
    required: tuple[str, ...]
    verdicts_only: bool = False  # shrink and report only failures of required properties
    dropped: tuple[Frames, ...] = ()
    only: frozenset[int] | None = None  # the numbers of the workloads to run
    workload: tuple[Workload, tuple[Operation, ...]] | None = None  # in place of drawn ones


def explain(worker: Worker, request: Request, reply: Reply, found: Found) -> Violation:
    """Shrink a violation, and describe the smallest form of it that replays."""
    case = case_of(request, reply, found)
    length = len(request.steps)
    violation = None if found.record.unrepeatable else confirm(worker, shrink(worker, case), length)
    violation = violation or confirm(worker, case, length)
    if not violation and found.record.unrepeatable and reply.trace:
        kept = Case(replace(case.request, trace=kept_traces.portable(reply.trace)), found)
        violation = confirm(worker, kept, length) or describe(worker, kept, reply, length)
    if not violation:
        raise CannotTestError(
            f'{worker.build.manifest.name} does not behave the same twice: "{found.property}" '
            f"was broken under {request.fault} once, and held when that run was repeated."
        )
    return violation


def _losing_least(worker: Worker, case: Case) -> Case:
    """Shrink only the images of a case whose workload is small already."""
    for number, crash in list(enumerate(case.found.history))[-C.FOCUS_DEPTH :]:
        if len(crash.lost) > 1:
            case = ImageShrinker(worker, case, number).lose_least()
    return case


def _workloads(
    pool: Pool, options: Options, numbers: Iterable[int]
) -> Iterator[tuple[Workload, tuple[Operation, ...]]]:
    manifest = pool.build.manifest
    threads = options.threads_for(manifest)
    if manifest.kind == "program":
        return (((Step(),), manifest.fixed_operations()) for _ in numbers)
    if manifest.kind == "structure":
        drawn = OperationGenerator(manifest, options.seed, threads, options.steps)
        return map(drawn.workload, numbers)
    abilities = Abilities(
        pool.features, manifest.collector, threads, manifest.heap_size, manifest.max_calls
    )
    generator = Generator(options.seed, abilities, options.steps)
    workloads = generator.workloads(numbers)
    is_soak = options.crashes > C.FOCUS_DEPTH
    return ((without_growth(steps) if is_soak else steps, ()) for steps in workloads)


def _slow_seconds(options: Options) -> float:
    """With recoveries that take longer, a run's time allows only a few whole workloads."""
    seconds = options.seconds_bound()
    workloads = min(options.planned_workloads() or _FEW_WORKLOADS, _FEW_WORKLOADS)
    return max(seconds / workloads / _STATES_IN_A_WORKLOAD, _LEAST_SLOW_SECONDS) if seconds else 0


def _as_variation(whole: Request) -> Request:
    options = C.OPTION_REUSE | C.OPTION_LANDMARKS | C.OPTION_KNOWN_CREATION
    return replace(whole, options=options, deadline_seconds=0, crashes=min(whole.crashes, 2))


class Campaign:
    def __init__(
        self, pool: Pool, question: Question, options: Options, progress: Progress
    ) -> None:
        manifest = pool.build.manifest
        self.pool = pool
        self.question = question
        self._options = options
        self._progress = progress
        self._threads = options.threads_for(manifest)
        self._queue: deque[tuple[Request, Future[Reply | None]]] = deque()
        self._found: dict[str, tuple[Request, Reply, Found]] = {}
        self._unrepeatable: dict[str, tuple[Request, Reply, Found]] = {}
        self._origins: dict[str, Lead] = {}  # of the failures that a lead brought
        self._explained: dict[str, Violation] = {}
        self._followed: set[Request] = set()
        self._deadline: float | None = None
        self.tally = Tally(
            question.checked, needs_of(manifest, question.fault, not question.workload)
        )
        self.uses = SiteUses()
        corpus = Corpus(options.corpus, manifest) if options.corpus else None
        is_fixed = manifest.kind == "program" or question.only is not None or question.workload
        searches = options.feedback and not is_fixed
        self._guide = Guide(pool, options, corpus) if searches else None
        self._slow_seconds = (
            _slow_seconds(options) if searches and question.fault != "restart" else 0
        )

    def requests(self) -> Iterator[Request]:
        fault = self.question.fault
        only = self.question.only
        numbers, same = itertools.tee(
            self._options.workload_numbers() if only is None else sorted(only)
        )
        given = self.question.workload
        workloads = (given for _ in same) if given else _workloads(self.pool, self._options, same)
        # Without a time bound the verdict must be the same on every run, so no clock may kill.
        timed = bool(self._options.seconds_bound()) * C.OPTION_TIMED_KILLS
        options = C.OPTION_REUSE | (fault == "kill") * (C.OPTION_REAL_KILLS | timed)
        options |= bool(self._guide) * C.OPTION_LANDMARKS
        for count, (number, (steps, operations)) in enumerate(zip(numbers, workloads, strict=True)):
            twice = count == 0 or number % _RECORDED_TWICE_EVERY == 0
            as_it_is = given or operations or number >= self._options.shard[1]
            yield Request(
                fault,
                steps if as_it_is else with_a_free(steps),
                operations=operations,
                options=options | twice * C.OPTION_TWICE | bool(count) * C.OPTION_KNOWN_CREATION,
                threads=self._threads,
                crashes=self._options.crashes_under(fault),
                salt=hash((self._options.seed, number)) % (1 << 64),
                number=number,
                dropped=self.question.dropped,
                deadline_seconds=0 if count else self._options.seconds_bound() or 0,
            )

    def _as_things_stand(self, request: Request) -> Request:
        slow = any(is_slow(found) for _, _, found in self._found.values())
        damaged = any(not name.startswith("leak") for name in self._found)
        return replace(
            request,
            sought=frozenset(self.question.checked) - self._found.keys(),
            options=request.options | damaged * C.OPTION_FAILED,
            patience_seconds=_SHORT_PATIENCE_SECONDS if slow else 0,
        )

    def _submit(self, request: Request) -> None:
        request = replace(self._as_things_stand(request), slow_seconds=self._slow_seconds)
        self._queue.append((request, self.pool.submit(request, self._deadline)))

    def _cancel(self) -> list[Request]:
        requests = [request for request, _ in self._queue]
        wait([future for _, future in self._queue if not future.cancel()])
        self._queue.clear()
        return requests

    def _run_batches(self, batches: list[list[Request]]) -> Iterator[Answer]:
        futures = [self.pool.submit_batch(batch, self._deadline) for batch in batches]
        try:
            for future in futures:
                yield from future.result()
        finally:
            wait([future for future in futures if not future.cancel()])

    def _rare_replies(self, guide: Guide, deadline: float) -> Iterator[Answer]:
        """A few whole workloads would take all of a slow target's time, so these go first."""
        until = deadline - (deadline - time.monotonic()) * _SHARE_FOR_WHOLE
        fresh = itertools.cycle(itertools.islice(self.requests(), _MOST_FRESH))
        futures: deque[Future[list[Answer]]] = deque()
        try:
            while time.monotonic() < until and not self.tally.hopeless():
                while len(futures) <= self.pool.jobs:
                    request = guide.rare_request(self._as_things_stand(_as_variation(next(fresh))))
                    futures.append(self.pool.submit_batch([request], until))
                for request, reply in futures.popleft().result():
                    guide.learn_from_rare(request, reply)
                    self.tally.scouted, self.tally.aimed = guide.scouted, guide.aimed
                    yield request, reply
        finally:
            wait([future for future in futures if not future.cancel()])

    def _guided_replies(self, guide: Guide, whole: Request) -> Iterator[Answer]:
        like = _as_variation(whole)
        while guide.is_due() and not self.tally.hopeless():
            if self._deadline and time.monotonic() > self._deadline:
                return
            yield from guide.round(self._as_things_stand(like), self._run_batches)
            self.tally.scouted, self.tally.aimed = guide.scouted, guide.aimed

    def _replies(self) -> collections.abc.Generator[Answer, None, None]:
        """Yield each request with its reply: the whole workloads in order, and between them what
        the guide asks. Whole workloads depend on no reply, so they keep idle jobs busy."""
        requests = self.requests()
        jobs = self.pool.jobs
        for taken in itertools.count():
            wanted = min(jobs + 1 + taken // 8, jobs * _QUEUED_PER_JOB)
            for request in itertools.islice(requests, wanted - len(self._queue)):
                self._submit(request)
            if not self._queue:
                return
            request, future = self._queue.popleft()
            reply = future.result()
            self._slow_seconds = 0
            if reply and reply.record.caveats & C.CAVEAT_SLOW and not reply.violations:
                assert self._guide and self._deadline
                waiting = [request, *self._cancel()]
                self._guide.learn_from_rare(request, reply)
                yield from self._rare_replies(self._guide, self._deadline)
                left = max(self._deadline - time.monotonic(), 0.001)
                for each in waiting:
                    self._submit(replace(each, deadline_seconds=each.deadline_seconds and left))
                continue
            if not reply or reply.record.caveats & C.CAVEAT_DEADLINE:
                self.tally.stopped_by = BY_SECONDS
            if not reply:
                return
            yield request, reply
            if self._guide and reply.landmarks:
                self._guide.learn_from_whole(request, reply)
                yield from self._guided_replies(self._guide, request)

    def _count(self, request: Request, reply: Reply) -> None:
        if request.aims:
            self.tally.add_aimed(reply)
            self.uses.add_variation(reply)
        else:
            self.tally.add(reply)
            self.uses.add(reply, request.number)
        doing = "checking"
        if self._guide:
            doing += f", last new path {time.monotonic() - self._guide.found_at:.0f} s ago"
        self._progress(doing, self.tally.workloads, self.tally.states)

    def _note_violations(self, request: Request, reply: Reply) -> None:
        """Keep the first violation of each property.

        One that cannot be repeated cannot be shrunk either, so the search for that property goes
        on.
        """
        for found in reply.violations:
            kept = self._unrepeatable if found.record.unrepeatable else self._found
            kept.setdefault(found.property, (request, reply, found))

    def search(self, until_first: bool = False) -> None:
        """Run workloads until the bounds are reached, or more can change no verdict."""
        start = time.monotonic()
        seconds = self._options.seconds_bound()
        self._deadline = start + seconds if seconds else None
        self.tally.stopped_by = BY_WORKLOADS
        self.tally.planned_workloads = self._options.planned_workloads()
        patience = _WORKLOADS_ONCE_HOPELESS
        replies = self._replies()
        for request, reply in replies:
            self._count(request, reply)
            self._note_violations(request, reply)
            slow = any(is_slow(found) for found in reply.violations)
            patience -= self.tally.hopeless() * (_WORKLOADS_ONCE_HOPELESS if slow else 1)
            done = len(self._found) == len(self.question.checked) or (until_first and self._found)
            never_repeatable = self._unrepeatable and self.pool.build.manifest.kind == "program"
            if done or never_repeatable or patience <= 0:
                self.tally.stopped_by = BY_FAILURE
                break
            for waiting in self._cancel() if reply.violations else ():
                self._submit(waiting)
        self._cancel()
        replies.close()
        self.tally.seconds = time.monotonic() - start

    def _unbroken(self) -> frozenset[str]:
        return frozenset(self.question.checked) - self._found.keys() - self._unrepeatable.keys()

    def _take(self, lead: Lead, request: Request, reply: Reply) -> None:
        self.tally.add_lead(reply)
        for found in reply.violations:
            if found.property in self._unbroken():
                self._origins[found.property] = lead
                kept = self._unrepeatable if found.record.unrepeatable else self._found
                kept[found.property] = (request, reply, found)

    def follow(self, lead: Lead) -> None:
        """Try a failure from elsewhere under this fault: its image, and then its workload."""
        fault, name = self.question.fault, lead.property
        settled = name in self.question.checked and name not in self._unbroken()
        if settled or not self._unbroken() or lead.request in self._followed:
            return
        self._followed.add(lead.request)
        self._progress(f"trying {lead.origin}", self.tally.workloads, self.tally.states)
        with self.pool.worker() as worker:
            for request, reply in leads.replays(worker, lead, fault, self._unbroken()):
                self._take(lead, request, reply)
                if reply.violation_of(name):
                    return
            request = leads.exploration(lead, fault, self._unbroken())
            if name in request.sought and lead.is_allowed_by(fault):
                seconds = self._options.seconds_bound()
                seconds = max(seconds, _LEAST_SECONDS_FOR_A_LEAD) if seconds else 0
                request = replace(request, deadline_seconds=seconds)
                self._take(lead, request, worker.ask(request))

    def cases(self) -> Iterator[Case]:
        """The failures so far, as they were found and before any shrinking."""
        for request, reply, found in (*self._found.values(), *self._unrepeatable.values()):
            case = case_of(request, reply, found)
            if found.record.unrepeatable and reply.trace:
                case = Case(replace(case.request, trace=kept_traces.portable(reply.trace)), found)
            yield case

    def first_case(self) -> Case | None:
        """The first repeatable violation, as it was found and before any shrinking."""
        return next((case_of(*evidence) for evidence in self._found.values()), None)

    def _explain(self, request: Request, reply: Reply, found: Found) -> Violation:
        lead = self._origins.get(found.property)
        with self.pool.worker() as worker:
            violation = None
            if lead and (lead.shrunk or request.trace):
                case = _losing_least(worker, case_of(request, reply, found))
                violation = confirm(worker, case, len(request.steps))
            request = replace(request, task=C.TASK_EXPLORE, history=())  # a replay cannot shrink
            violation = violation or explain(worker, request, reply, found)
        notes = [f"This failure came from {lead.origin}."] if lead else []
        return replace(violation, notes=(*notes, *violation.notes))

    def violations(self) -> tuple[Violation, ...]:
        """The report of each failure so far. Each is shrunk only once."""
        question = self.question
        names = question.required if question.verdicts_only else question.checked
        for name in names:
            evidence = self._found.get(name) or self._unrepeatable.get(name)
            if evidence and name not in self._explained:
                self._progress(f'shrinking "{name}"', self.tally.workloads, self.tally.states)
                self._explained[name] = self._explain(*evidence)
        return tuple(self._explained[name] for name in names if name in self._explained)

    def require_testable(self) -> None:
        hidden, fault = self.pool.build.hidden_flushes, self.question.fault
        if hidden and fault in ("evict", "tear", "kill-evict"):
            raise CannotTestError(
                f"{hidden} has flush instructions that cannot be seen, so {fault} "
                'would raise false alarms. Build it with CC="crashtest cc".'
            )

    def result(self) -> Result:
        manifest, fault = self.pool.build.manifest, self.question.fault
        result = self.tally.result(manifest, fault, self.question.required, self.violations())
        result = result.with_clipped(clipping.of_search(manifest, fault, self._options))
        return replace(result, warnings=self.uses.warnings())


def check(pool: Pool, question: Question, options: Options, progress: Progress) -> Result:
    return conclude(Campaign(pool, question, options, progress))


def conclude(campaign: Campaign) -> Result:
    campaign.require_testable()
    campaign.search()
    return campaign.result()
