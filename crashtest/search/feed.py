"""Decides what a campaign asks the workers next, and hands back their answers in a fixed order.

Workloads run in parallel, yet the verdicts and seeds are the same for any number of jobs. That is
because replies are taken in the order of their workloads, and a request never depends on a reply
that might not have come yet.
"""

import itertools
import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace

from crashtest.base.faults import TRAITS
from crashtest.base.records import C
from crashtest.base.steps import Operation, Step, Workload
from crashtest.config.options import Options
from crashtest.search.corpus import Corpus
from crashtest.search.guide import Answer, Guide
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Frames, Reply, Request
from crashtest.workloads.allocator_steps import Abilities, Generator, without_growth
from crashtest.workloads.habits import with_habits
from crashtest.workloads.structure_operations import OperationGenerator
from crashtest.workloads.survey import in_round, survey
from crashtest.workloads.variations import Example

_QUEUED_PER_JOB = 4
_RECORDED_TWICE_EVERY = 16
_VARIATION_BUDGET = 256  # images at a point, so that no one variation uses up a run
_FEW_WORKLOADS = 20
_STATES_IN_A_WORKLOAD = 500
_LEAST_SLOW_SECONDS = 0.001
_USUAL_RECOVERY_SECONDS = 10e-6
_SHARE_FOR_WHOLE = 0.25  # of a slow target's time
_SHARE_FOR_DEPTH = 0.25  # of the time: the most for the last round of the survey

_Pending = tuple[Request, Request, Future[Reply | None]]  # as it was drawn, and as it was sent


@dataclass(frozen=True)
class Question:
    """What a campaign is to find out.

    The `checked` properties get a verdict, and the `required` ones among them decide the exit
    status. `dropped` has the call paths of flushes and fences to leave out, for `crashtest mutate`.
    """

    fault: str
    checked: tuple[str, ...]
    required: tuple[str, ...]
    is_as_promised: bool = False  # nobody chose the properties, so the adapter may add some
    verdicts_only: bool = False  # shrink and report only failures of required properties
    dropped: tuple[Frames, ...] = ()
    only: frozenset[int] | None = None  # the numbers of the workloads to run
    workload: tuple[Workload, tuple[Operation, ...]] | None = None  # in place of drawn ones


def _abilities(pool: Pool, options: Options) -> Abilities:
    manifest = pool.build.manifest
    threads = options.threads_for(manifest)
    return Abilities(
        pool.features, manifest.collector, threads, manifest.heap_size, manifest.max_calls
    )


def _workloads(pool: Pool, options: Options) -> Callable[[int], Example]:
    """What gives the workload of each number."""
    manifest, abilities = pool.build.manifest, _abilities(pool, options)
    if manifest.kind == "program":
        return lambda _: Example((Step(),), manifest.fixed_operations())
    structure = manifest.kind == "structure" and OperationGenerator(
        manifest, options.seed, abilities, options.steps
    )
    allocator = Generator(options.seed, abilities, options.steps)

    def draw(number: int) -> Example:
        steps, operations = (
            structure.workload(number) if structure else (allocator.workload(number), ())
        )
        if not structure and options.crashes > C.FOCUS_DEPTH:
            steps = without_growth(steps)
        return Example(with_habits(steps, random.Random(f"{options.seed}/{number}")), operations)

    return draw


def _slow_seconds(options: Options) -> float:
    """With recoveries that take longer, a run's time allows only a few whole workloads."""
    seconds = options.seconds_bound()
    workloads = min(options.planned_workloads() or _FEW_WORKLOADS, _FEW_WORKLOADS)
    return max(seconds / workloads / _STATES_IN_A_WORKLOAD, _LEAST_SLOW_SECONDS) if seconds else 0


def _as_variation(whole: Request) -> Request:
    options = C.OPTION_REUSE | C.OPTION_LANDMARKS | C.OPTION_KNOWN_CREATION
    return replace(whole, options=options, budget=_VARIATION_BUDGET, crashes=min(whole.crashes, 2))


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
        self._queue: deque[_Pending] = deque()
        self._batches: deque[Future[list[Answer]]] = deque()
        corpus = Corpus(options.corpus, manifest) if options.corpus else None
        is_fixed = manifest.kind == "program" or question.only is not None or question.workload
        self.guide = None
        if options.feedback and not is_fixed:
            self.guide = Guide(manifest, _abilities(pool, options), options, corpus)
        self.deadline: float | None = None  # on the monotonic clock
        self.take_early: Callable[[Request, Reply], bool] | None = None  # see _completed
        self.wants_variations = True
        self.is_slow = False
        self.ran_out = False  # of time
        self.extra_seconds = 0.0  # by which the survey has moved the deadline
        self.survey = self._survey()
        self._quickest_seconds = math.inf  # of a recovery

    def _request(self, example: Example, number: int, options: int) -> Request:
        fault, manifest = self._question.fault, self._pool.build.manifest
        return Request(
            fault,
            example.steps,
            operations=example.operations,
            options=options | C.OPTION_REUSE,
            threads=self._options.threads_for(manifest),
            crashes=self._options.crashes_under(fault),
            salt=hash((self._options.seed, number)) % (1 << 64),
            number=number,
            dropped=self._question.dropped,
            left_out=self._options.left_out_for(manifest),
        )

    def requests(self) -> Iterator[Request]:
        """Those of the whole workloads."""
        only, given = self._question.only, self._question.workload
        numbers = self._options.workload_numbers() if only is None else sorted(only)
        draw = (lambda _: Example(*given)) if given else _workloads(self._pool, self._options)
        common = C.OPTION_LANDMARKS if self.guide else 0
        if TRAITS[self._question.fault].is_kill:
            common |= C.OPTION_REAL_KILLS
            # Without a time bound the verdict must be the same on every run, so no clock may kill.
            common |= C.OPTION_TIMED_KILLS if self._options.seconds_bound() else 0
        for count, number in enumerate(numbers):
            options = common | (C.OPTION_KNOWN_CREATION if count else 0)
            if not count or number % _RECORDED_TWICE_EVERY == 0:
                options |= C.OPTION_TWICE
            yield self._request(draw(number), number, options)

    def _survey(self) -> list[Example]:
        """A given workload or a program is its own, and needs one only if the time may end its
        exploration."""
        manifest, given = self._pool.build.manifest, self._question.workload
        if not self._options.rounds_of_survey():
            return []
        is_timed = self._options.seconds_bound()
        if given:
            return [Example(*given)] if is_timed else []
        if manifest.kind == "program":
            return [_workloads(self._pool, self._options)(0)] if is_timed else []
        if self._question.only is not None:
            return []
        return survey(manifest, _abilities(self._pool, self._options), self._options.seed)

    def _survey_round(self, depth: int) -> Iterator[Answer]:
        """Each request goes ahead of those in the queue, since the next depends on its reply."""
        tried, is_last = b"", depth == C.SURVEY_IN_DEPTH
        seconds = _SHARE_FOR_DEPTH * (self._options.seconds_bound() or 0) if is_last else 0
        is_wanted = depth <= self._options.rounds_of_survey()
        for number, example in enumerate(self.survey if is_wanted else ()):
            example = example if self._question.workload else in_round(example, depth)
            options = C.OPTION_TWICE if depth == C.SURVEY_ONE_IMAGE and not number else 0
            options |= C.OPTION_LANDMARKS if depth == C.SURVEY_ONE_IMAGE and self.guide else 0
            request = self._request(example, number, options)
            crashes = min(request.crashes, TRAITS[request.fault].crashes(2 if is_last else 1))
            request = replace(
                request, survey=depth, tried=tried, crashes=crashes, deadline_seconds=seconds
            )
            extra, start = 0 if is_last else self._extra_seconds_left(), time.monotonic()
            self._queue.appendleft(self._submit(request, self.deadline and self.deadline + extra))
            _, sent, reply = self._next_reply()
            if self.deadline:
                extra = min(time.monotonic() - start, extra)
                self.extra_seconds += extra
                self.deadline += extra
            if not reply:
                return
            if reply.record.states > 1:
                self._quickest_seconds = min(self._quickest_seconds, reply.record.quickest_ns / 1e9)
            tried += b"" if reply.violations else reply.tried
            if self.guide and reply.landmarks:
                self.guide.learn_from_survey(request, reply)
            yield sent, reply
            if seconds and (seconds := seconds - reply.record.elapsed_ns / 1e9) <= 0:
                return

    def _extra_seconds_left(self) -> float:
        return self._options.extra_seconds() - self.extra_seconds

    def _submit(self, request: Request, deadline: float | None) -> _Pending:
        sent = self._adjust(request)
        hurried = replace(sent, options=sent.options | (C.OPTION_EARLY if self.take_early else 0))
        return request, sent, self._pool.submit(hurried, deadline)

    def _next_reply(self) -> tuple[Request, Request, Reply | None]:
        """The oldest request as it was drawn and as it was sent, and its reply if it had time."""
        request, sent, future = self._queue.popleft()
        reply = future.result()
        if reply and reply.record.caveats & C.CAVEAT_EARLY:
            reply = self._completed(sent, reply)
        return request, sent, reply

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
        self._queue += (self._submit(request, self.deadline) for request in requests)

    def ask_again(self, request: Request) -> Reply:
        """Run one request now, in what is left of the time, or else in a second."""
        extra = self._extra_seconds_left() if request.survey == C.SURVEY_ONE_IMAGE else 0
        left = max(self.deadline + extra - time.monotonic(), 1.0) if self.deadline else 0
        return self._pool.ask(replace(request, deadline_seconds=left or request.deadline_seconds))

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

    def _round(self, guide: Guide, whole: Request, deadline: float | None) -> Iterator[Answer]:
        def run(batches: list[list[Request]]) -> Iterator[Answer]:
            self._batches += (self._pool.submit_batch(batch, deadline) for batch in batches)
            while self._batches:
                yield from self._batches.popleft().result()

        return guide.round(self._adjust(_as_variation(whole)), run)

    def _is_before(self, deadline: float | None) -> bool:
        return self.wants_variations and (not deadline or time.monotonic() < deadline)

    def _early_rounds(self, guide: Guide) -> Iterator[Answer]:
        """A few whole workloads would take all of a slow target's time, so the guide goes first."""
        kept = _SHARE_FOR_WHOLE * (self._options.seconds_bound() or 0)
        guide.expect_slowness(self._quickest_seconds / _USUAL_RECOVERY_SECONDS)
        for whole in itertools.cycle(self.requests()):
            deadline = self.deadline and self.deadline - kept
            if not self._is_before(deadline):
                return
            yield from self._round(guide, whole, deadline)

    def answers(self) -> Iterator[Answer]:
        """Each request with its reply: two rounds of the survey, and then the whole workloads in
        order. Between those come what the guide asks, and the survey's last round. Whole workloads
        depend on no reply, so they keep idle jobs busy.
        """
        yield from self._survey_round(C.SURVEY_ONE_IMAGE)
        yield from self._survey_round(C.SURVEY_FEW_IMAGES)
        requests, jobs, guide = self.requests(), self._pool.jobs, self.guide
        in_depth = self._survey_round(C.SURVEY_IN_DEPTH)
        if guide and not TRAITS[self._question.fault].is_clean:
            self.is_slow = 0 < _slow_seconds(self._options) < self._quickest_seconds < math.inf
        if self._question.workload or self._pool.features & C.FEATURE_OPAQUE or self.is_slow:
            in_depth = iter(())
        if guide and self.is_slow:
            yield from self._early_rounds(guide)
        for taken in itertools.count():
            wanted = min(jobs + 1 + taken // 8, jobs * _QUEUED_PER_JOB)
            self.resume(itertools.islice(requests, max(0, wanted - len(self._queue))))
            if not self._queue:
                yield from in_depth
                return
            request, sent, reply = self._next_reply()
            self.ran_out |= not reply or bool(reply.record.caveats & C.CAVEAT_DEADLINE)
            if not reply:
                return
            yield sent, reply
            if guide and reply.landmarks:
                guide.learn_from_whole(request, reply)
                while guide.is_due() and self._is_before(self.deadline):
                    yield from self._round(guide, request, self.deadline)
            yield from itertools.islice(in_depth, 1)
