"""Runs a campaign: the check of one target under one fault, over many workloads.

It has two passes. The first decides the verdicts. It stops seeking a property once that is broken,
and looks past only the failures that the manifest lists as known. If it found a failure, a second
pass looks past all of them, for others that they were hiding.
"""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from crashtest.base.records import C
from crashtest.base.results import BY_FAILURE, BY_INTERRUPT, BY_SECONDS, BY_WORKLOADS, Result
from crashtest.base.vocabulary import PROPERTIES
from crashtest.config import clipping
from crashtest.config.options import Options
from crashtest.explaining.call_path_counts import SiteUses
from crashtest.search import leads
from crashtest.search.failures import NOBODY, Casebook, Failure, Listener
from crashtest.search.feed import Feed, Question
from crashtest.search.leads import Lead
from crashtest.search.shrink import MOST_SECONDS, Case, is_slow
from crashtest.search.tally import Tally, needs_of
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Found, Reply, Request

__all__ = ["Campaign", "Question", "conclude"]

_WORKLOADS_ONCE_HOPELESS = 20
_WORKLOADS_FOR_ANOTHER = 20  # since the last new failure, unless the user chose a bound
_MOST_REPEATS = 4  # of a failure that cannot be looked past, before its property is given up
_SHORT_PATIENCE_SECONDS = 0.25
_LEAST_SECONDS_FOR_A_LEAD = 5.0
_LEAST_SECONDS_FOR_ANOTHER = 1.0
_LEAST_SECONDS_FOR_SHRINKING = 5.0


def _outlook(request: Request) -> tuple[object, ...]:
    """What a request looks past."""
    return request.excuses, request.left_out, request.options & C.OPTION_MAY_REFUSE


class Campaign:
    """Without `explains`, failures are only found: none is shrunk, blamed or taken as known."""

    def __init__(
        self,
        pool: Pool,
        question: Question,
        options: Options,
        listener: Listener = NOBODY,
        explains: bool = True,
    ) -> None:
        manifest = pool.build.manifest
        promises = manifest.promises_with(has_ct_lost=bool(pool.features & C.FEATURE_LOST))
        self._promised = promises.get(question.fault, ())
        if question.is_as_promised and self._promised:
            checked = tuple(
                name for name in PROPERTIES if name in question.checked + self._promised
            )
            question = replace(question, checked=checked, required=self._promised)
        self.pool = pool
        self.question = question
        self._options = options
        self._listener = replace(listener, status=self._status)
        self._show = listener.status
        reported = question.required if question.verdicts_only else question.checked
        self._reported = reported if explains else ()
        seconds = options.seconds or MOST_SECONDS
        self._casebook = Casebook(
            self._listener,
            question.required,
            min(MOST_SECONDS, max(_LEAST_SECONDS_FOR_SHRINKING, 2 * seconds)),
        )
        self._followed: set[Request] = set()
        self._is_second_pass = False
        self._repeats: Counter[str] = Counter()  # by property
        self._seconds_explaining = 0.0
        self._feed = Feed(pool, question, options, self._as_things_stand)
        left_out = options.left_out_for(manifest)
        needs = needs_of(manifest, question.fault, not question.workload, left_out)
        needs = replace(needs, survey=len(self._feed.survey))
        self.tally = Tally(question.checked, needs)
        self.uses = SiteUses()

    def requests(self) -> Iterator[Request]:
        return self._feed.requests()

    def _status(self, doing: str) -> None:
        name = f"{self.pool.build.manifest.name} under {self.question.fault}"
        self._show(
            f"{name}: {doing}, {self.tally.workloads:,} workloads, {self.tally.states:,} states"
        )

    def _unbroken(self) -> frozenset[str]:
        """The properties that no new failure breaks. One that cannot be repeated does not count,
        since it cannot be shrunk either."""
        found = (failure.case.found for failure in self._casebook.new())
        broken = {each.property for each in found if not each.record.unrepeatable}
        return frozenset(self.question.checked) - broken

    def _sought(self) -> frozenset[str]:
        if not self._is_second_pass:
            return self._unbroken()
        return frozenset(
            name for name in self.question.required if self._repeats[name] < _MOST_REPEATS
        )

    def _may_refuse(self) -> int:
        return 0 if "recovers" in self.question.required else int(C.OPTION_MAY_REFUSE)

    def _as_things_stand(self, request: Request) -> Request:
        casebook = self._casebook
        found = [failure.case.found for failure in casebook.new()]
        damaged = any(not each.property.startswith("leak") for each in found)
        slow = any(is_slow(each) for each in found) and not self._is_second_pass
        request = replace(
            request,
            sought=self._sought(),
            options=request.options | damaged * C.OPTION_FAILED | self._may_refuse(),
            patience_seconds=_SHORT_PATIENCE_SECONDS if slow else 0,
        )
        return casebook.past(
            casebook.failures if self._is_second_pass else casebook.known(), request
        )

    def _take(self, request: Request, reply: Reply, found: Found, lead: Lead | None) -> Failure:
        if found.property not in self._reported:
            return self._casebook.add_unexplained(request, reply, found)
        start = time.monotonic()
        with self.pool.worker() as worker:
            failure = self._casebook.add(worker, request, reply, found, lead)
        seconds = time.monotonic() - start
        self._seconds_explaining += seconds
        self._feed.deadline = self._feed.deadline and self._feed.deadline + seconds
        return failure

    def _take_all(self, request: Request, reply: Reply, lead: Lead | None = None) -> list[Failure]:
        sought = self._sought()
        return [
            self._take(request, reply, found, lead)
            for found in reply.violations
            if found.property in sought and self._has_room_for(found)
        ]

    def _settle(self, request: Request, reply: Reply, lead: Lead | None = None) -> Reply:
        """Take in a reply's violations, and ask again for as long as that can show what is behind
        them. Returns the reply that counts."""
        while reply.violations:
            count = len(self._casebook.failures)
            taken = self._take_all(request, reply, lead)
            passed = (each for each in taken if each.is_known or self._is_second_pass)
            wide = (excuse for each in passed for excuse in each.blame.wide_excuses)
            after = self._as_things_stand(replace(request, excuses=(*request.excuses, *wide)))
            sees_further = _outlook(after) != _outlook(request)
            if not sees_further and len(self._casebook.failures) == count:
                self._repeats.update(
                    each.case.found.property for each in taken if not each.is_known
                )
            if request.task != C.TASK_EXPLORE or not sees_further or not self._goes_on():
                if taken and all(failure.is_known for failure in taken):
                    self.tally.note_cut_short_by_known(reply)
                return reply
            request = after
            reply = self._feed.ask_again(request)
        return reply

    def _distinct_count(self) -> int:
        return len({failure.blame.id for failure in self._casebook.new() if failure.violation})

    def _has_room_for(self, found: Found) -> bool:
        if self._is_second_pass:
            return self._distinct_count() < self._options.failures
        taken = {failure.case.found.property for failure in self._casebook.new()}
        return not found.record.unrepeatable or found.property not in taken

    def _wants_another(self) -> bool:
        required = (f.case.found.property in self.question.required for f in self._casebook.new())
        is_wanted = 0 < self._distinct_count() < self._options.failures
        return is_wanted and any(required) and self.pool.build.manifest.kind != "program"

    def _goes_on(self) -> bool:
        return bool(self._sought()) and (not self._is_second_pass or self._wants_another())

    def _answers(self) -> Iterator[tuple[Request, Reply]]:
        """The feed's answers, with their violations taken in."""
        feed = self._feed
        for request, reply in feed.answers():
            if reply.violations:
                waiting = feed.pause()
                reply = self._settle(request, reply)
                yield request, reply
                feed.resume(waiting)
            else:
                yield request, reply
            doing = "looking for other failures" if self._is_second_pass else "checking"
            if feed.guide:
                doing += f", last new path {time.monotonic() - feed.guide.found_at:.0f} s ago"
            self._status(doing)

    def _first_pass(self, until_first: bool) -> None:
        feed, tally = self._feed, self.tally
        patience = _WORKLOADS_ONCE_HOPELESS
        shares_time = False

        def take_early(request: Request, reply: Reply) -> bool:
            self._take_all(request, reply)
            return not (until_first and self.first_case())

        feed.take_early = take_early
        for request, reply in self._answers():
            if request.survey:
                tally.add_survey(reply, request.survey)
                self.uses.add_variation(reply)
            elif request.is_partial:
                tally.add_aimed(reply)
                self.uses.add_variation(reply)
            else:
                tally.add(reply)
                self.uses.add(reply, request.number)
            if feed.guide:
                tally.scouted, tally.aimed = feed.guide.scouted, feed.guide.aimed
            new = self._casebook.new()
            is_hopeless = tally.is_hopeless_without({each.case.found.property for each in new})
            feed.wants_variations = not is_hopeless
            slow = any(is_slow(found) for found in reply.violations)
            patience -= is_hopeless * (_WORKLOADS_ONCE_HOPELESS if slow else 1)
            is_program = self.pool.build.manifest.kind == "program"
            is_done = (
                not self._unbroken() or (until_first and self.first_case()) or (is_program and new)
            )
            if is_done or patience <= 0:
                tally.stopped_by = BY_FAILURE
                return
            if feed.deadline and not shares_time and self._wants_another():
                shares_time = True
                feed.deadline -= max(0, feed.deadline - time.monotonic()) / 2
        tally.stopped_by = BY_SECONDS if feed.ran_out else BY_WORKLOADS

    def _second_pass(self) -> None:
        is_bounded = self._options.given & {"workloads", "seconds", "failures"}
        count, patience = self._distinct_count(), _WORKLOADS_FOR_ANOTHER
        for request, reply in self._answers():
            self.tally.states += reply.record.states
            patience -= not (request.is_partial or request.survey or is_bounded)
            if self._distinct_count() > count:
                count, patience = self._distinct_count(), _WORKLOADS_FOR_ANOTHER
            if patience <= 0 or not self._goes_on():
                return

    def search(self, until_first: bool = False) -> None:
        """Run workloads until the bounds are reached, or more can change nothing."""
        start, seconds = time.monotonic() - self._seconds_explaining, self._options.seconds_bound()
        self.tally.stopped_by = BY_INTERRUPT  # unless it gets further
        self.tally.planned_workloads = self._options.planned_workloads()
        self._status("checking")
        try:
            self._feed.deadline = time.monotonic() + seconds if seconds else None
            self._first_pass(until_first)
            self._feed.stop()
            self.tally.is_slow = self._feed.is_slow
            end = start + self._seconds_explaining + self._feed.extra_seconds + (seconds or 0)
            has_hung = any(is_slow(failure.case.found) for failure in self._casebook.new())
            is_late = has_hung and seconds and end < time.monotonic()
            if self._wants_another() and not (until_first or is_late):
                self._is_second_pass = True
                self._feed = Feed(self.pool, self.question, self._options, self._as_things_stand)
                least_end = time.monotonic() + min(_LEAST_SECONDS_FOR_ANOTHER, seconds or 0)
                self._feed.deadline = max(end, least_end) if seconds else None
                self._second_pass()
                self._feed.stop()
                self._is_second_pass = False
        finally:
            self.tally.seconds = time.monotonic() - start - self._seconds_explaining

    def _follow_with(self, lead: Lead, request: Request, reply: Reply) -> None:
        self.tally.add_lead(self._settle(request, reply, lead))

    def follow(self, lead: Lead) -> None:
        """Try a failure from elsewhere under this fault: its image, and then its workload."""
        fault, name = self.question.fault, lead.property
        unbroken = self._unbroken() - {f.case.found.property for f in self._casebook.new()}
        settled = name in self.question.checked and name not in unbroken
        if settled or not unbroken or lead.request in self._followed:
            return
        self._followed.add(lead.request)
        self._status(f"trying {lead.origin}")
        left_out = self._options.left_out_for(self.pool.build.manifest)
        options = lead.request.options | self._may_refuse()
        lead = replace(lead, request=replace(lead.request, options=options, left_out=left_out))
        answers = []
        with self.pool.worker() as worker:
            for request, reply in leads.replays(worker, lead, fault, unbroken):
                answers.append((request, reply))
                if reply.violation_of(name):
                    break
        for request, reply in answers:
            self._follow_with(lead, request, reply)
        if any(reply.violation_of(name) for _, reply in answers):
            return
        request = self._as_things_stand(leads.exploration(lead, fault, unbroken))
        if name in request.sought and lead.is_allowed_by(fault):
            seconds = self._options.seconds_bound()
            seconds = max(seconds, _LEAST_SECONDS_FOR_A_LEAD) if seconds else 0
            request = replace(request, deadline_seconds=seconds)
            self._follow_with(lead, request, self.pool.ask(request))

    def failures(self) -> list[Failure]:
        return self._casebook.failures

    def first_case(self) -> Case | None:
        """The first repeatable violation, as it was found and before any shrinking."""
        cases = (failure.case for failure in self._casebook.new())
        return next((case for case in cases if not case.found.record.unrepeatable), None)

    def result(self) -> Result:
        manifest, fault = self.pool.build.manifest, self.question.fault
        self.tally.note_broken({failure.case.found.property for failure in self.failures()})
        violations = sorted(self._casebook.violations(), key=lambda violation: violation.known)
        result = self.tally.result(manifest, fault, self.question.required, tuple(violations))
        result = result.with_clipped(clipping.of_search(manifest, fault, self._options))
        result = result.with_clipped(clipping.of_adapter(self.pool.ignored))
        return replace(result, warnings=self.uses.warnings(), promised=self._promised)


def conclude(campaign: Campaign) -> Result:
    campaign.search()
    return campaign.result()
