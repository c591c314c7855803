"""Adds up the workers' replies into a verdict for each property, with notes on what was missed.

A property is reported as held only if it was checked, and no other failure ever kept it from being
checked. Otherwise it is broken or unchecked.
"""

from dataclasses import dataclass

from crashtest.base.errors import CannotTestError
from crashtest.base.faults import TRAITS
from crashtest.base.records import C, Record, text_of
from crashtest.base.results import (
    BROKEN,
    BY_FAILURE,
    BY_INTERRUPT,
    BY_SECONDS,
    BY_WORKLOADS,
    HELD,
    REFUSED,
    TIME_RAN_OUT,
    UNCHECKED,
    Result,
    Violation,
)
from crashtest.base.vocabulary import properties_in
from crashtest.building import translations
from crashtest.config.manifest import Manifest
from crashtest.explaining.cause_sentences import count_of
from crashtest.explaining.function_names import readable_name
from crashtest.workers.protocol import Reply

_SAMPLED = {
    C.CAVEAT_BUDGET: "Sampled: at some crash points recovery tells too many images apart. Smaller "
    "objects (max_size) or fewer --threads leave fewer.",
    C.CAVEAT_UNSEEN_STORES: "Sampled: some code that is not followed wrote to the heap, so stores "
    "were found by comparison, and reads were not seen.",
    C.CAVEAT_UNSEEN_READS: "Sampled: the reads of {unseen_read} were not seen. Keep that out of "
    "recovery to cover every image.",
    C.CAVEAT_OUTSIDE_FILE: "Sampled: recovery reads {outside_file}, which lies outside the heap's "
    "directory, so no crash touched it. Move it there, or name its folder with `redirect`.",
    C.CAVEAT_MANY_CHANGES: "Sampled: at some crash points too many changes to directories and to "
    "sizes wait for a sync to try every set of them. Fewer --steps leave fewer.",
    C.CAVEAT_UNSEEN_CHANGES: "Sampled: files were created, resized, renamed or removed by "
    "{unseen_change}, which is not followed, so the order of those changes and any syncs among "
    "them were not seen.",
    C.CAVEAT_DEADLINE: "Sampled: the time ran out in the middle of a workload. Raise --seconds, or "
    "lower --steps.",
    C.CAVEAT_STOPPED: "",
}
_SLOW = (
    "Slow: each recovery takes so long that the survey's last round was left out, and most of the "
    "time went to variations. For more whole workloads, raise --seconds or lower heap_size."
)
_UNSEEN = (
    C.CAVEAT_UNSEEN_STORES | C.CAVEAT_UNSEEN_READS | C.CAVEAT_OUTSIDE_FILE | C.CAVEAT_UNSEEN_CHANGES
)
# As in struct reply.
_CAUSES = ("slow_call", "unseen_read", "unseen_store", "outside_file", "unseen_change")
_UNREACHED = {
    C.REACH_ALLOCATION: "an allocation",
    C.REACH_FREE: "a free",
    C.REACH_OPERATION: "an operation",
}
_OTHER_CREATION = "Sampled: creating the heap is explored once, but does not go the same each time."
_FIXED_LAYOUT = (
    "This machine does not randomise addresses, so a stored pointer into libc goes unnoticed."
)
_NO_HOOKS = "Only on x86-64 are a target's loads and stores followed."
_STUCK = (
    "Unchecked: when the time ran out, the target had made no progress for several seconds, and "
    "may have been hanging. Raise --seconds, or lower the manifest's timeout."
)
_NO_CAPACITY = (
    "Unchecked: leaks could not be judged. The heap cannot be filled, and it takes new space "
    "before freed space or its objects have no place in its files. Lower heap_size if you can."
)
_IDLE = {
    "allocator": "ct_alloc never returned an object",
    "structure": "no operation changed what ct_dump writes",
    "program": "the program never finished",
}
_UNJUDGED = {
    "allocator": "Unchecked: no image was judged for leaks. Raise --seconds.",
    "structure": "Unchecked: leaks need ct_lost, and disjoint a workload of two steps.",
    "program": "Unchecked: the checker never ran.",
}


def _readable(characters: Record) -> str:
    name = text_of(characters)
    return readable_name(name) if name.startswith("_Z") else name


@dataclass(frozen=True)
class Needs:
    """What must have been crashed before any property can be held."""

    reach: int = 0  # a mask of enum reach
    second_crash: bool = False
    survey: int = 0  # so many workloads, each on all its call paths


def needs_of(
    manifest: Manifest, fault: str, a_free: bool = True, left_out: tuple[str, ...] = ()
) -> Needs:
    """What a search needs. Under kill-evict, only the second crash loses power."""
    is_allocator = manifest.kind == "allocator"
    reach = C.REACH_ALLOCATION | a_free * C.REACH_FREE if is_allocator else C.REACH_OPERATION
    reach *= "steps" not in left_out or TRAITS[fault].is_clean
    return Needs(reach, second_crash=TRAITS[fault].kills_first)


class Tally:
    def __init__(self, checked: tuple[str, ...], needs: Needs | None = None) -> None:
        self._needs = needs or Needs()
        self._checked = checked
        self.workloads = 0
        self.states = 0
        self.seconds = 0.0
        self.later_crashes = 0
        self.longest_chain = 0
        self.scouted = 0  # workloads that the guide ran, and stretches of them that it crashed
        self.aimed = 0
        self.is_slow = False
        self.stopped_by: str | None = None  # a search sets these two, and a replay does not
        self.planned_workloads: int | None = None
        self._finished_workloads = 0
        self._surveyed = 0
        self._survey_crashed_twice = False
        self._allocations = 0
        self._refused = 0
        self._caveats = 0
        self._causes = dict.fromkeys(_CAUSES, "")
        self._reached = 0
        self._creations: set[int] = set()
        self._judged: set[str] = set()
        self._blocked: set[str] = set()
        self._broken: set[str] = set()
        self._cut_short: Reply | None = None
        self._cut_short_count = 0

    def add(self, reply: Reply) -> None:
        """Count one workload's reply.

        A workload that ran out of time is left out, unless it failed or is the only one.
        """
        record = reply.record
        self._note_blocked(reply)
        if record.caveats & C.CAVEAT_DEADLINE and self.workloads and not reply.violations:
            return
        self.workloads += 1
        self._finished_workloads += not record.caveats & C.CAVEAT_DEADLINE
        self.states += record.states
        self._refused += record.refusals
        self.later_crashes += record.later_crashes
        self.longest_chain = max(self.longest_chain, record.longest_chain)
        self._allocations += record.allocations
        self._caveats |= record.caveats
        self._reached |= record.reached
        if record.creation_end and not record.options & C.OPTION_COMPARE:
            self._creations.add(record.creation_fingerprint)
        for cause in _CAUSES if record.caveats else ():
            self._causes[cause] = _readable(getattr(record, cause)) or self._causes[cause]
        self._judged |= properties_in(record.judged)
        self._broken |= {found.property for found in reply.violations}

    def add_lead(self, reply: Reply) -> None:
        """Count what came of trying a failure from elsewhere. It can only make verdicts worse."""
        record = reply.record
        self.states += record.states
        self._refused += record.refusals
        self._note_blocked(reply)
        self._broken |= {found.property for found in reply.violations}
        self._caveats |= record.caveats & (C.CAVEAT_DEADLINE | C.CAVEAT_UNSEEN_STORES)

    def add_aimed(self, reply: Reply) -> None:
        """Count crashes in chosen stretches of a workload. Like further crashes, they are a sample
        on top of the whole workloads, so only what they show of the target can weaken the claim."""
        record = reply.record
        self.states += record.states
        self._refused += record.refusals
        self._note_blocked(reply)
        self._broken |= {found.property for found in reply.violations}
        self._caveats |= record.caveats & _UNSEEN
        for cause in _CAUSES if record.caveats & _UNSEEN else ():
            self._causes[cause] = _readable(getattr(record, cause)) or self._causes[cause]

    def add_survey(self, reply: Reply, depth: int) -> None:
        """Count a workload of the survey. Its first round is the minimum behind a pass."""
        record = reply.record
        self.add_aimed(reply)
        self._allocations += record.allocations
        self._reached |= record.reached
        self._judged |= properties_in(record.judged)
        self._caveats |= record.caveats & C.CAVEAT_NO_CAPACITY
        self._survey_crashed_twice |= bool(record.later_crashes)
        if depth == C.SURVEY_ONE_IMAGE and not record.caveats & C.CAVEAT_DEADLINE:
            self._surveyed += 1

    def note_cut_short_by_known(self, reply: Reply) -> None:
        """Call before adding a reply whose failures are all known, and could not be looked past."""
        self._cut_short = reply
        self._cut_short_count += 1

    def _note_blocked(self, reply: Reply) -> None:
        self._caveats |= reply.record.caveats & C.CAVEAT_STUCK
        if reply is not self._cut_short:
            self._blocked |= properties_in(reply.record.blocked)

    def note_broken(self, names: set[str]) -> None:
        self._broken |= names

    def is_hopeless_without(self, broken: set[str]) -> bool:
        """Whether no property can still be held, if these are broken."""
        return set(self._checked) <= broken | self._blocked

    def _verdict(self, name: str) -> str:
        if name in self._broken:
            return BROKEN
        if name == "recovers" and self._refused and name not in self._blocked:
            return REFUSED
        if name.startswith("leak") and self._caveats & C.CAVEAT_NO_CAPACITY:
            return UNCHECKED
        held = name in self._judged - self._blocked and not self._shortfall()
        return HELD if held else UNCHECKED

    def _shortfall(self) -> str:
        """Why the run has less behind it than any pass needs, if it has."""
        if self._caveats & C.CAVEAT_STUCK:
            return _STUCK
        more = "--seconds" if self.stopped_by == BY_SECONDS else "heap_size or --workloads"
        if self._surveyed < self._needs.survey:
            return (
                "Unchecked: a pass needs a crash on every call path of "
                f"{count_of(self._needs.survey, 'short workload')}, and the run got through "
                f"{self._surveyed}. Raise --seconds, or give --workloads alone."
            )
        if never := self._never_crashed():
            return f"Unchecked: no image from {' or '.join(never)} was judged. Raise {more}."
        return ""

    def _never_crashed(self) -> list[str]:
        missing = self._needs.reach & ~self._reached
        names = [name for reach, name in _UNREACHED.items() if reach & missing]
        if self._needs.second_crash and not (self.later_crashes or self._survey_crashed_twice):
            names.append("a second crash")
        return names

    def _sampling_notes(self) -> list[str]:
        texts = [text for caveat, text in _SAMPLED.items() if self._caveats & caveat and text]
        notes = [text.format_map(self._causes) for text in texts]
        if self._causes["unseen_store"]:
            notes.append(f"The heap was written by {self._causes['unseen_store']}, unseen.")
        notes += [_OTHER_CREATION] * (len(self._creations) > 1)
        return notes if translations.IS_POSSIBLE else [*notes, _NO_HOOKS]

    def _time_notes(self) -> list[str]:
        if self.stopped_by == BY_INTERRUPT:
            return ["The run was interrupted."]
        if self.stopped_by != BY_SECONDS:
            return []
        finished, planned = self._finished_workloads, self.planned_workloads
        if self._surveyed < self._needs.survey:
            return [f"{TIME_RAN_OUT} in the survey."]
        if not finished:
            of_many = f" of {planned:,}" if planned and planned > 1 else ""
            return [f"{TIME_RAN_OUT} in the first workload{of_many}."]
        if planned:
            return [f"{TIME_RAN_OUT} after {finished:,} of {count_of(planned, 'workload')}."]
        return [f"{TIME_RAN_OUT} after {count_of(finished, 'workload')}."]

    def _notes(self, kind: str) -> list[str]:
        notes = self._sampling_notes()
        if kind == "program":
            notes = ["Sampled: the checker's reads are not seen."]
        if self._caveats & C.CAVEAT_FORKED:
            because = f", after {self._causes['slow_call']}" if self._causes["slow_call"] else ""
            notes.append(
                f"Slower: some recoveries could not be put back{because}, so a fork followed. "
                "Leave no thread or stream behind in ct_open, and call only what crashtest follows."
            )
        if self._caveats & C.CAVEAT_NO_REUSE:
            notes.append(
                "Slower: a process that had been put back left another trace than a new one, so "
                "new ones followed. Do addresses or uninitialised memory steer the target?"
            )
        notes += [_FIXED_LAYOUT] * bool(self._caveats & C.CAVEAT_FIXED_LAYOUT)
        leaks = [name for name in self._checked if name.startswith("leak")]
        if self._caveats & C.CAVEAT_NO_CAPACITY and leaks:
            notes.append(_NO_CAPACITY)
        unchecked = {name for name in self._checked if self._verdict(name) == UNCHECKED}
        if unchecked & self._blocked:
            notes.append("Unchecked: on some images an earlier property failed, and hid the rest.")
        if self.stopped_by == BY_INTERRUPT:
            return notes
        if unchecked - self._blocked and self._shortfall():
            notes.append(self._shortfall())
        elif unchecked - self._blocked and _NO_CAPACITY not in notes:
            notes.append(_UNJUDGED[kind])
        return notes

    def result(
        self,
        manifest: Manifest,
        fault: str,
        required: tuple[str, ...],
        violations: tuple[Violation, ...],
    ) -> Result:
        is_interrupted = self.stopped_by == BY_INTERRUPT
        is_cut_short = is_interrupted or self._surveyed < self._needs.survey
        if not (self._broken or self._blocked or self._allocations or is_cut_short):
            why = _IDLE[manifest.kind]
            raise CannotTestError(f"nothing was checked for {manifest.name} under {fault}: {why}")
        sampled = []
        if self.later_crashes:
            noun = "crashes" if self.longest_chain > 1 else "crash"
            sampled = [
                f"Further crashes started from a sample of {count_of(self.later_crashes, 'image')}."
                f" The longest chain had {self.longest_chain:,} {noun}."
            ]
        if self.scouted:
            sampled.append(
                f"The search also tried {count_of(self.scouted, 'variation')} of the workloads, "
                f"and crashed them in {count_of(self.aimed, 'rare place')}."
            )
        if self._refused:
            sampled.append(
                f"ct_open refused {self._refused:,} of {count_of(self.states, 'state')} as "
                "unclean. Only the others were checked further."
            )
        if self.is_slow:
            sampled.append(_SLOW)
        known = list(dict.fromkeys(each.id for each in violations if each.known))
        if known:
            sampled.append(
                f"Left out: the images that known failures explain ({', '.join(known)}), and "
                "real kills."
            )
        if self._cut_short_count:
            sampled.append(
                f"A known failure cut {count_of(self._cut_short_count, 'workload')} short."
            )
        return Result(
            target=manifest.name,
            fault=fault,
            workloads=self.workloads,
            states_checked=self.states,
            seconds=self.seconds,
            exhaustive=len(self._creations) <= 1
            and self.workloads > 0
            and not (self._shortfall() or known or is_interrupted)
            and not any(self._caveats & caveat for caveat in _SAMPLED),
            properties={name: self._verdict(name) for name in self._checked},
            violations=violations,
            promised=manifest.promises.get(fault, ()),
            required=required,
            notes=(*self._time_notes(), *self._notes(manifest.kind), *sampled),
            stopped_by=self.stopped_by or (BY_FAILURE if violations else BY_WORKLOADS),
            planned_workloads=self.planned_workloads,
            refused=self._refused,
        )
