"""Takes a failure from the moment that it is found to its report.

Its seed is told at once, and from then on it always has some report, so that an interrupt loses
nothing. It is then shrunk and blamed. A failure whose cause is known already is not shrunk again.
"""

import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import Violation
from crashtest.explaining.blame import Blame
from crashtest.search import causes
from crashtest.search.diagnosis import describe, sketch
from crashtest.search.leads import Lead
from crashtest.search.shrink import MOST_SECONDS, Case, case_of, hurried, losing_least, shrink
from crashtest.workers import kept_traces
from crashtest.workers.protocol import Excuse, Found, Reply, Request
from crashtest.workers.worker import Worker

_CREATION_NOTE = (
    "The crash came while the heap was being created. If that need not be atomic, look past it "
    'with crash_in = ["steps", "close", "recovery"] in the manifest, or with --crash-in.'
)
_SHRINKING_NOTE = "The time for shrinking ran out, so a smaller workload may fail too."
_ONLY_A_PART_NOTE = (
    "The manifest lists {listed}, which stands for more harm by the same store than this run "
    "found. To excuse this failure, list {own}. Take {listed} out, unless you have seen that harm."
)
_MOST_SHRINKINGS = 3
_MOST_IN_CREATION = 2  # new failures, before the search leaves room for those of the steps
_UNSHRUNK_NOTE = "The run was interrupted before this failure had been shrunk and explained."


@dataclass(frozen=True)
class Listener:
    """Whoever shows a run as it goes."""

    status: Callable[[str], None] = lambda _: None
    found: Callable[[Violation], None] = lambda _: None  # before it is shrunk
    explained: Callable[[Violation], None] = lambda _: None


NOBODY = Listener()
_NO_BLAME = Blame("")


@dataclass
class Failure:
    """`case` is as it was found. Those that do not matter to the verdict get no report."""

    case: Case
    blame: Blame = _NO_BLAME
    violation: Violation | None = None
    listed_whole: str = ""  # the id of a listed failure that it may be a part of

    @property
    def is_known(self) -> bool:
        return bool(self.listed_whole or (self.violation and self.violation.known))

    @property
    def excuses(self) -> frozenset[Excuse]:
        """It is slow to look past a symptom, so that is done only where a verdict is at stake."""
        return frozenset(each for each in self.blame.excuses if each.frames or self.is_known)


def as_case(request: Request, reply: Reply, found: Found) -> Case:
    """A run that cannot be repeated is replayed from its trace."""
    case = case_of(request, reply, found)
    if found.record.unrepeatable and reply.trace:
        return Case(replace(case.request, trace=kept_traces.portable(reply.trace)), found)
    return case


def _replayed(worker: Worker, case: Case, in_a_hurry: bool = False) -> tuple[Case, Reply] | None:
    """Replay a case just as its seed will be. Returns None if it does not fail again."""
    request = case.replay_request(options=C.OPTION_DUMP)
    reply = worker.ask(hurried(request, case.found) if in_a_hurry else request)
    found = reply.violation_of(case.found.property)
    return (replace(case, found=found), reply) if found else None


def _confirmed(worker: Worker, request: Request, reply: Reply, found: Found) -> tuple[Case, Reply]:
    case, kept = case_of(request, reply, found), as_case(request, reply, found)
    again = _replayed(worker, case, in_a_hurry=True)
    if not again and kept is not case and kept.request.trace:
        again = _replayed(worker, kept) or (kept, reply)
    if not again:
        raise CannotTestError(
            f'{worker.build.manifest.name} does not behave the same twice: "{found.property}" '
            f"was broken under {request.fault} once, and held when that run was repeated."
        )
    return Case(
        again[0].request, replace(again[0].found, record=found.record, history=found.history)
    ), again[1]


def _notes_on_fullness(worker: Worker, case: Case) -> list[str]:
    """An allocator that gives up may only be full."""
    finding, manifest = case.found.finding, worker.build.manifest
    aborted = finding.reason == C.REASON_SIGNAL and finding.actual == signal.SIGABRT
    allocating = finding.phase in (C.PHASE_STEP, C.PHASE_PROBE, C.PHASE_CAPACITY)
    if (
        manifest.kind != "allocator"
        or not allocating
        or not (aborted or finding.reason == C.REASON_EXIT)
    ):
        return []
    if manifest.when_full == "aborts":
        return ["If the heap was full, with under half of it asked for, raise heap_size."]
    hint = (
        'If that is what it does when the heap is full, set when_full = "aborts" in the manifest.'
    )
    return [hint] if manifest.when_full == "returns-null" else []


def report(worker: Worker, case: Case, reply: Reply, steps: int, blame: Blame) -> Violation:
    """The whole report of a case. `reply` must be its replay, and `steps` its length when found."""
    violation = describe(worker, case, reply, steps)
    known = worker.build.manifest.known
    notes = (
        *violation.notes,
        *([_CREATION_NOTE] if blame.in_creation else []),
        *_notes_on_fullness(worker, case),
    )
    return replace(
        violation,
        id=blame.id,
        known=blame.id in known,
        why_known=known.get(blame.id, ""),
        notes=notes,
    )


class Casebook:
    """The failures of one campaign. Those of the `urgent` properties are told before shrinking."""

    def __init__(
        self,
        listener: Listener = NOBODY,
        urgent: tuple[str, ...] = (),
        shrinking_seconds: float = MOST_SECONDS,
    ) -> None:
        self._urgent = urgent
        self.failures: list[Failure] = []
        self._listener = listener
        self._shrinking_seconds = shrinking_seconds
        self._owners: dict[str, str] = {}  # for each listed id, the own id of what it excuses

    def new(self) -> list[Failure]:
        """Those that the manifest does not list."""
        return [failure for failure in self.failures if not failure.is_known]

    def known(self) -> list[Failure]:
        return [failure for failure in self.failures if failure.is_known]

    def _settled(self, violation: Violation, listed_whole: str) -> Violation:
        """A failure is part of a known one only if that one's own harm was found too."""
        for other in self.failures:
            if other.violation and other.violation.id == listed_whole:
                why = other.violation.why_known
                return replace(violation, id=listed_whole, known=True, why_known=why)
        note = _ONLY_A_PART_NOTE.format(listed=listed_whole, own=violation.id)
        return replace(violation, notes=(*violation.notes, note))

    def violations(self) -> Iterator[Violation]:
        for failure in self.failures:
            if failure.violation and failure.listed_whole:
                yield self._settled(failure.violation, failure.listed_whole)
            elif failure.violation:
                yield failure.violation

    @staticmethod
    def past(failures: list[Failure], request: Request) -> Request:
        """The request, made to look past these failures."""
        excuses = {each for each in request.excuses if not each.frames}
        excuses.update(*(failure.excuses for failure in failures))
        options, left_out = request.options, request.left_out
        if any(failure.blame.is_refusal for failure in failures):
            options |= C.OPTION_MAY_REFUSE
        early = [each for each in failures if each.blame.in_creation and not each.is_known]
        has_many = len({each.blame.id for each in early}) >= _MOST_IN_CREATION
        if (has_many or not all(each.excuses for each in early)) and "creation" not in left_out:
            left_out += ("creation",)
        return replace(
            request,
            options=options,
            excuses=tuple(sorted(excuses))[: C.MAX_EXCUSES],
            left_out=left_out,
        )

    def blame(self, worker: Worker, case: Case, reply: Reply) -> Blame:
        """A cause goes by the id under which it is listed, and each listed id is for one cause. A
        leak goes by the id of any worse harm that its store has been seen to do."""
        blame, listed = causes.blame(worker, case, reply), worker.build.manifest.known
        for word in (blame.id, *blame.other_ids):
            if word in listed and self._owners.setdefault(word, blame.id) == blame.id:
                return replace(blame, id=word)
        found = {failure.blame.id for failure in self.failures}
        return replace(
            blame, id=next((each for each in blame.wider_ids if each in found), blame.id)
        )

    def _blamed(self, worker: Worker, case: Case, reply: Reply) -> tuple[Case, Reply, Blame]:
        least = case if case.request.trace else losing_least(worker, case)
        case, reply = (least is not case and _replayed(worker, least, True)) or (case, reply)
        return case, reply, self.blame(worker, case, reply)

    def _same(self, name: str, blame: Blame) -> Failure | None:
        """The earlier failure of this cause and property. It takes on any new excuses."""
        for failure in self.failures:
            if failure.blame.id == blame.id:
                excuses = failure.blame.excuses | blame.excuses
                creation = failure.blame.in_creation or blame.in_creation
                failure.blame = replace(blame, excuses=excuses, in_creation=creation)
                if failure.case.found.property == name:
                    return failure
        return None

    def _shrunk(
        self, worker: Worker, failure: Failure, case: Case, reply: Reply
    ) -> tuple[Case, Reply, bool]:
        """Also returns whether the time ran out. Shrinking looks past the other failures."""
        name, start = case.found.property, time.monotonic()
        others = [
            other
            for other in self.failures
            if other is not failure
            and other.blame.id != failure.blame.id
            and (other.is_known or other.case.found.property == name or case.request.excuses)
        ]

        def watch(best: Case) -> None:
            self._listener.status(f'shrinking "{name}", {len(best.request.steps):,} steps left')

        request = self.past(others, replace(case.request, task=C.TASK_EXPLORE, history=()))
        watch(case)
        small = shrink(worker, replace(case, request=request), self._shrinking_seconds, watch)
        is_late = time.monotonic() - start > self._shrinking_seconds
        return (*(_replayed(worker, small) or (case, reply)), is_late)

    def _shrunk_to_its_own_cause(
        self, worker: Worker, failure: Failure, case: Case, reply: Reply
    ) -> tuple[Case, Reply, Blame, bool] | None:
        """Shrinking may slip to an earlier or a listed cause, which must not hide this one. If that
        shows a further way to look past an earlier one, it is tried again."""
        listed, name = worker.build.manifest.known, case.found.property
        taken = {each.blame.id for each in self.failures if each.case.found.property == name}
        for _ in range(_MOST_SHRINKINGS):
            small, again, is_late = self._shrunk(worker, failure, case, reply)
            other = self.blame(worker, small, again)
            is_free = other.id not in taken and listed.keys().isdisjoint(
                (other.id, *other.wider_ids)
            )
            if other.id == failure.blame.id or is_free:
                return small, again, other, is_late
            before = [each.excuses for each in self.failures]
            self._same(name, other)
            if is_late or before == [each.excuses for each in self.failures]:
                break
        return None

    def add_unexplained(self, request: Request, reply: Reply, found: Found) -> Failure:
        self.failures.append(Failure(as_case(request, reply, found)))
        return self.failures[-1]

    def add(
        self, worker: Worker, request: Request, reply: Reply, found: Found, lead: Lead | None = None
    ) -> Failure:
        """Explain a violation. If an earlier failure has its cause and property, that is
        returned."""
        listed, name, steps = worker.build.manifest.known, found.property, len(request.steps)
        case, reply = _confirmed(worker, request, reply, found)
        is_small = bool(case.request.trace or found.record.unrepeatable or (lead and lead.shrunk))
        blame = _NO_BLAME
        if listed or self.failures or is_small:
            case, reply, blame = self._blamed(worker, case, reply)
        if same := blame.id and self._same(name, blame):
            return same
        failure = Failure(case, blame)
        notes = [f"This failure came from {lead.origin}."] if lead else []
        if blame.id not in listed:
            failure.listed_whole = next((each for each in blame.wider_ids if each in listed), "")
        if blame.id not in listed and not failure.listed_whole:
            failure.violation = replace(sketch(worker, case, reply, _UNSHRUNK_NOTE), id=blame.id)
            self.failures.append(failure)
            if not is_small:
                if name in self._urgent:
                    self._listener.found(failure.violation)
                if shrunk := self._shrunk_to_its_own_cause(worker, failure, case, reply):
                    case, reply, blame, is_late = shrunk
                    notes += [_SHRINKING_NOTE] if is_late else []
        violation = report(worker, case, reply, steps, blame)
        failure.blame = blame
        failure.violation = replace(violation, notes=(*notes, *violation.notes))
        if failure.is_known:
            self.failures.append(failure)
        if not failure.listed_whole:  # or else it is told at the end
            self._listener.explained(failure.violation)
        return failure


def explain(worker: Worker, request: Request, reply: Reply, found: Found) -> Violation:
    """Shrink one violation, and describe the smallest form of it that replays."""
    violation = Casebook().add(worker, request, reply, found).violation
    assert violation
    return violation
