"""Decides what a campaign asks the workers next, and hands back their answers in a fixed order.

Workloads run in parallel, yet the verdicts and seeds are the same for any number of jobs. That is
because replies are taken in the order of their workloads, and a request never depends on a reply
that might not have come yet.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

from crashtest.base.records import C
from crashtest.base.steps import Operation, Step, Workload
from crashtest.config.options import Options
from crashtest.search.corpus import Corpus
from crashtest.search.guide import Answer, Guide
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Frames, Reply, Request
from crashtest.workloads.allocator_steps import Abilities, Generator, with_a_free, without_growth
from crashtest.workloads.structure_operations import OperationGenerator

_QUEUED_PER_JOB = 4
_RECORDED_TWICE_EVERY = 16
_FEW_WORKLOADS = 20
_STATES_IN_A_WORKLOAD = 500
_LEAST_SLOW_SECONDS = 0.001
_SHARE_FOR_WHOLE = 0.25  # of a slow target's time
_MOST_FRESH = 1000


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


class Feed:
    """`adjust` gives each request its last touches, as things stand when it is sent."""

    def __init__(
        self, pool: Pool, question: Question, options: Options, adjust: Callable[[Request], Request]
    ) -> None:
        manifest = pool.build.manifest
        self._pool = pool
        self._question = question
        self._options = options
        self._adjust = adjust
        self._queue: deque[tuple[Request, Request, Future[Reply | None]]] = (
            deque()
        )  # as drawn, and as sent
        self._batches: deque[Future[list[Answer]]] = deque()
        corpus = Corpus(options.corpus, manifest) if options.corpus else None
        is_fixed = manifest.kind == "program" or question.only is not None or question.workload
        self.guide = Guide(pool, options, corpus) if options.feedback and not is_fixed else None
        may_be_slow = self.guide and question.fault != "restart"
        self._slow_seconds = _slow_seconds(options) if may_be_slow else 0
        self.deadline: float | None = None  # on the monotonic clock
        self.take_early: Callable[[Request, Reply], bool] | None = None  # see _completed
        self.wants_variations = True
        self.is_slow = False
        self.ran_out = False  # of time

    def requests(self) -> Iterator[Request]:
        fault = self._question.fault
        only = self._question.only
        numbers, same = itertools.tee(
            self._options.workload_numbers() if only is None else sorted(only)
        )
        given = self._question.workload
        workloads = (given for _ in same) if given else _workloads(self._pool, self._options, same)
        # Without a time bound the verdict must be the same on every run, so no clock may kill.
        timed = bool(self._options.seconds_bound()) * C.OPTION_TIMED_KILLS
        options = C.OPTION_REUSE | (fault == "kill") * (C.OPTION_REAL_KILLS | timed)
        options |= bool(self.guide) * C.OPTION_LANDMARKS
        for count, (number, (steps, operations)) in enumerate(zip(numbers, workloads, strict=True)):
            twice = count == 0 or number % _RECORDED_TWICE_EVERY == 0
            as_it_is = given or operations or number >= self._options.shard[1]
            yield Request(
                fault,
                steps if as_it_is else with_a_free(steps),
                operations=operations,
                options=options | twice * C.OPTION_TWICE | bool(count) * C.OPTION_KNOWN_CREATION,
                threads=self._options.threads_for(self._pool.build.manifest),
                crashes=self._options.crashes_under(fault),
                salt=hash((self._options.seed, number)) % (1 << 64),
                number=number,
                dropped=self._question.dropped,
                left_out=self._options.left_out_for(self._pool.build.manifest),
            )

    def _submit(self, request: Request, must_run: bool = False) -> None:
        """With `must_run`, it starts even if the time is up, so that something is checked."""
        left = max(self.deadline - time.monotonic(), 0.001) if self.deadline and must_run else 0
        sent = replace(
            self._adjust(request), slow_seconds=self._slow_seconds, deadline_seconds=left
        )
        hurried = replace(sent, options=sent.options | bool(self.take_early) * C.OPTION_EARLY)
        self._queue.append((request, sent, self._pool.submit(hurried, self.deadline)))

    def pause(self) -> list[Request]:
        """Make the workers idle. Returns the whole workloads that were under way."""
        requests = [request for request, _, _ in self._queue]
        for _, _, future in self._queue:
            future.cancel()
        wait(self._batches)  # they are short, and their answers are still to come
        self._pool.abandon(future for _, _, future in self._queue)
        self._queue.clear()
        return requests

    def resume(self, requests: Iterable[Request]) -> None:
        for request in requests:
            self._submit(request)

    def ask_again(self, request: Request) -> Reply:
        """Run one request now, in what is left of the time, or else in a second."""
        left = max(self.deadline - time.monotonic(), 1.0) if self.deadline else 0
        return self._pool.ask(
            replace(request, deadline_seconds=left or request.deadline_seconds, slow_seconds=0)
        )

    def _completed(self, sent: Request, reply: Reply) -> Reply:
        """A broken target can take long over the rest of a workload, so the engine ends early.

        `take_early` gets the violations so far, and says whether the rest is wanted. The same
        request then runs to its end, so the moment of the cut decides no verdict.
        """
        take, self.take_early = self.take_early, None
        assert take  # the other requests that could end early are dropped now, and sent again
        waiting = self.pause()
        if take(sent, reply):
            reply = self.ask_again(sent)
        self.resume(waiting)
        return reply

    def stop(self) -> None:
        self._pool.abandon([*self._batches, *(future for _, _, future in self._queue)])
        self._batches.clear()
        self._queue.clear()

    def _run_batches(self, batches: list[list[Request]]) -> Iterator[Answer]:
        self._batches += (self._pool.submit_batch(batch, self.deadline) for batch in batches)
        while self._batches:
            yield from self._batches.popleft().result()

    def _has_time(self, share_kept: float = 0) -> bool:
        kept = share_kept * (self._options.seconds_bound() or 0)
        return not self.deadline or time.monotonic() < self.deadline - kept

    def _rare_answers(self, guide: Guide) -> Iterator[Answer]:
        """A few whole workloads would take all of a slow target's time, so these go first."""
        assert self.deadline
        kept = _SHARE_FOR_WHOLE * (self._options.seconds_bound() or 0)
        fresh = itertools.cycle(itertools.islice(self.requests(), _MOST_FRESH))
        while True:
            while (
                len(self._batches) <= self._pool.jobs
                and self._has_time(_SHARE_FOR_WHOLE)
                and self.wants_variations
            ):
                request = guide.rare_request(self._adjust(_as_variation(next(fresh))))
                self._batches.append(self._pool.submit_batch([request], self.deadline - kept))
            if not self._batches:
                return
            for request, reply in self._batches.popleft().result():
                guide.learn_from_rare(request, reply)
                yield request, reply

    def answers(self) -> Iterator[Answer]:
        """Each request with its reply: the whole workloads in order, and between them what the
        guide asks. Whole workloads depend on no reply, so they keep idle jobs busy."""
        requests, jobs, guide = self.requests(), self._pool.jobs, self.guide
        for first in itertools.islice(requests, 1):
            self._submit(first, must_run=True)
        for taken in itertools.count():
            wanted = min(jobs + 1 + taken // 8, jobs * _QUEUED_PER_JOB)
            self.resume(itertools.islice(requests, max(0, wanted - len(self._queue))))
            if not self._queue:
                return
            request, sent, future = self._queue.popleft()
            reply = future.result()
            self._slow_seconds = 0
            if reply and reply.record.caveats & C.CAVEAT_EARLY:
                reply = self._completed(sent, reply)
            if guide and reply and reply.record.caveats & C.CAVEAT_SLOW and not reply.violations:
                self.is_slow = True
                waiting = self.pause()
                guide.learn_from_rare(request, reply)
                yield from self._rare_answers(guide)
                self._submit(request, must_run=True)
                self.resume(waiting)
                continue
            self.ran_out |= not reply or bool(reply.record.caveats & C.CAVEAT_DEADLINE)
            if not reply:
                return
            yield sent, reply
            if guide and reply.landmarks:
                guide.learn_from_whole(request, reply)
                while guide.is_due() and self.wants_variations and self._has_time():
                    yield from guide.round(self._adjust(_as_variation(request)), self._run_batches)
