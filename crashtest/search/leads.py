"""Tries a failure that is known under one fault under another.

The faults overlap: a power loss may keep every store, and so leave just what a kill leaves. A
search under each fault is only a sample, so one can miss what another found. A "lead" is such a
known failure, from the search under another fault or from a saved seed.

No verdict is copied. The lead's crashes are restated as crashes of the other fault, and the worker
replays them under that fault's rules, which let it lose only the stores that may be lost there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from crashtest.base.faults import SYNCS, TRAITS, durable_by
from crashtest.base.records import C
from crashtest.base.steps import MAX_CRASHES
from crashtest.search.crash_matching import are_possible, like_crashes, record_leg
from crashtest.workers.protocol import LOST_ALONE, Crash, Reply, Request
from crashtest.workers.worker import Worker


@dataclass(frozen=True)
class Lead:
    request: Request  # replays the failure under its own fault
    property: str
    origin: str  # completes "This failure came from ..."
    shrunk: bool = True
    stale: bool = False  # the code has changed since, so only its workload still means anything

    def loses_stores(self) -> bool:
        return any(crash.lost != _unmade(crash) for crash in self.request.history)

    def is_allowed_by(self, fault: str) -> bool:
        """Whether `fault` may leave this lead's image too, so that its workload is searched."""
        stronger = TRAITS[self.request.fault].allowed_by
        return fault in (self.request.fault, *stronger) or not self.loses_stores()


def _unmade(crash: Crash) -> tuple[int, ...]:
    return tuple(store for store in crash.lost if store & LOST_ALONE)


def _as_kill(crash: Crash) -> Crash:
    if crash.kind != C.CRASH_POWER:
        return crash
    return replace(crash, kind=C.CRASH_SIMULATED_KILL, lost=_unmade(crash))


def _like_kills(crash: Crash) -> list[Crash]:
    """A power loss that loses only its last stores leaves what a kill before them does."""
    lost = set(crash.lost) - set(_unmade(crash))
    earlier = [replace(_as_kill(crash), point=min(lost), lost=())] if lost else []
    return [_as_kill(crash), *earlier]


def _as_power_loss(crash: Crash) -> Crash:
    return crash if crash.kind == C.CRASH_NONE else replace(crash, kind=C.CRASH_POWER)


def _after_a_kill(history: tuple[Crash, ...]) -> tuple[Crash, ...]:
    """The same power losses, with a kill just before the first. The kill takes up one event."""
    kill = replace(_as_kill(history[0]), next_ops=0)

    def moved(crash: Crash) -> Crash:
        lost = (store + (store & ~LOST_ALONE >= kill.point) for store in crash.lost)
        return replace(_as_power_loss(crash), point=crash.point + 1, lost=tuple(lost))

    return (kill, *map(moved, history))


def restated(lead: Lead, fault: str) -> tuple[Crash, ...]:
    """The crashes under `fault` that come closest to the lead's, or none if it has no such."""
    history, traits = lead.request.history, TRAITS[fault]
    if fault == lead.request.fault:
        return history
    if traits.is_clean:
        return history if history[0].kind == C.CRASH_NONE and not lead.request.trace else ()
    if lead.request.trace:  # of a real kill, and only its last image can be replayed
        return history
    if traits.is_kill:
        return tuple(map(_as_kill, history))
    if not traits.kills_first:
        return tuple(map(_as_power_loss, history))
    if history[0].lost == _unmade(history[0]):
        return (_as_kill(history[0]), *map(_as_power_loss, history[1:]))
    return _after_a_kill(history) if len(history) < MAX_CRASHES else ()


def _matched(
    worker: Worker, lead: Lead, fault: str, done: tuple[Crash, ...] = ()
) -> Iterator[tuple[Crash, ...]]:
    """The histories under `fault` whose crashes come beside the same stores as the lead's."""
    history, number = lead.request.history, len(done)
    if number == len(history) or history[number].kind == C.CRASH_NONE:
        yield done + history[number:]
        return
    old = record_leg(worker, lead.request, history[:number])
    new = record_leg(worker, replace(lead.request, fault=fault), done)
    is_kill = TRAITS[fault].is_kill or (TRAITS[fault].kills_first and not done)
    for crash in _like_kills(history[number]) if is_kill else [_as_power_loss(history[number])]:
        crashes = like_crashes(crash, old, new) if old and new else []
        for like in crashes if number + 1 == len(history) else crashes[:1]:
            yield from _matched(worker, lead, fault, (*done, like))


def _in_units_of(fault: str, worker: Worker, lead: Lead) -> Lead:
    """A crash names only the first store that each unit loses, so smaller units need more names."""
    history, unit_bytes = lead.request.history, TRAITS[lead.request.fault].unit_bytes
    if not 0 < TRAITS[fault].unit_bytes < unit_bytes:
        return lead
    spelled = []
    for number, crash in enumerate(history):
        leg = record_leg(worker, lead.request, history[:number]) if crash.lost else None
        spelled.append(leg.word_by_word(crash, unit_bytes) if leg else crash)
    return replace(lead, request=replace(lead.request, history=tuple(spelled)))


def _histories(worker: Worker, lead: Lead, fault: str) -> Iterator[tuple[Crash, ...]]:
    """The lead's own event numbers hold as long as the target does the same under both faults.

    It may not under `page`, where MAP_SYNC is refused, or after a crash that lost other stores.
    `disk` also has events of its own.
    """
    if lead.stale or not restated(lead, fault):
        return
    lead = _in_units_of(fault, worker, lead)
    history = restated(lead, fault)
    both = {lead.request.fault, fault}
    same_paths = len(both) == 1 or both.isdisjoint(durable_by(SYNCS))
    if same_paths:
        yield history
    may_differ = not same_paths or not lead.is_allowed_by(fault)
    if (
        not TRAITS[fault].is_clean
        and may_differ
        and not lead.request.trace
        and len(history) <= C.FOCUS_DEPTH
    ):
        yield from _matched(worker, lead, fault)


def replays(
    worker: Worker, lead: Lead, fault: str, sought: frozenset[str]
) -> Iterator[tuple[Request, Reply]]:
    """Replay under `fault` each image that may be the lead's."""
    for history in _histories(worker, lead, fault):
        request = replace(
            lead.request, fault=fault, sought=sought, history=history, crashes=len(history)
        )
        reply = worker.ask(request)
        harmed = reply.violations or reply.record.blocked
        if not harmed or request.trace or are_possible(worker, request):
            yield request, reply


def exploration(lead: Lead, fault: str, sought: frozenset[str]) -> Request:
    """The request that searches the lead's whole workload under `fault`."""
    history = lead.request.history
    options = lead.request.options & ~C.OPTION_COMPARE
    if history[-1].kind == C.CRASH_REAL_KILL and TRAITS[fault].is_kill:
        options |= C.OPTION_REAL_KILLS
    return replace(
        lead.request,
        task=C.TASK_EXPLORE,
        fault=fault,
        sought=sought,
        options=options,
        crashes=TRAITS[fault].crashes(len(history)),
        history=(),
        trace=None,
    )
