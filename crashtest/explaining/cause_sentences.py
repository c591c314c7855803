"""Writes the sentence at the top of a failure's report, which says what went wrong.

The worker sends a "finding": a code for the reason, and a few numbers whose meaning depends on that
code. An object is known by the number of the "op", the atomic change, that allocated it.
"""

from crashtest.base.records import C, Record, text_of
from crashtest.config.manifest import Manifest
from crashtest.explaining import deaths, structure_sentences
from crashtest.explaining.object_faults import wild_object
from crashtest.explaining.recording import Recording
from crashtest.explaining.step_listing import ALLOCATING, Story

_UNCLEAN = 0x756E636C  # as in crashtest.h


_FIRST_CALLS = {
    C.APPROACH_READ: "ct_check is not called after recovery",
    C.APPROACH_CHANGE: "an allocation is the first call after recovery",
    C.APPROACH_FREE: "a free is the first change after recovery",
    C.APPROACH_LOOKUP: "ct_get is the first call after recovery",
    C.APPROACH_WAIT: "the target's own threads run first after recovery",
}


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Cause:
    def __init__(
        self,
        finding: Record,
        recording: Recording,
        story: Story,
        manifest: Manifest,
        ate_memory: bool,
    ) -> None:
        self._finding = finding
        self._recording = recording
        self._story = story
        self._manifest = manifest
        self._ate_memory = ate_memory

    def _object(self, number: int, located: bool = True) -> str:
        ops = self._recording.ops
        size = ops[number].after.size
        for op in ops[number : self._story.op_count]:
            size = (
                op.after.size
                if op.kind == C.OP_REALLOC and op.victim == number and not op.failed
                else size
            )
        return (
            f"{self._story.name(number)} ({count_of(size, 'byte')}{self._at() if located else ''})"
        )

    def _at(self) -> str:
        location = self._finding.location
        return f" at {self._recording.place(location - 1)}" if location else ""

    def _born_with(self, ref: int) -> int:
        numbers = range(self._story.op_count - 1, 0, -1)
        ops = self._recording.ops
        return next(
            (n for n in numbers if ops[n].after.ref == ref and ops[n].kind in ALLOCATING), 0
        )

    def _ref(self, ref: int) -> str:
        number = self._born_with(ref) if ref else 0
        return (
            f"{self._story.name(number)} ({ref:#x})" if number else f"{ref:#x}" if ref else "null"
        )

    def _wrong_ref(self) -> str:
        finding = self._finding
        slot = (
            f"Slot {finding.offset} of {self._object(finding.object)}"
            if finding.object
            else "The root"
        )
        return (
            f"{slot} should be {self._ref(finding.expected)}, but is {self._ref(finding.actual)}."
        )

    def _leak(self) -> str:
        finding = self._finding
        number = self._born_with(finding.offset)
        first = (
            f"Object {self._object(number)}"
            if number
            else f"A block of {count_of(finding.other, 'byte')}{self._at()}"
        )
        total = f" In all, {finding.actual:,} are lost" if finding.actual > 1 else ""
        excused = f"; the steps in flight explain {finding.expected}" if finding.expected else ""
        return (
            f"{first} is allocated, but nothing reaches it.{total}{excused}{'.' if total else ''}"
        )

    def sentence(self) -> str:
        first = _FIRST_CALLS.get(self._finding.approach, "")
        if self._finding.approach == C.APPROACH_CHANGE and self._manifest.kind == "structure":
            first = "an operation comes before any dump"
        return self._what_failed() + (f" That happens only if {first}." if first else "")

    def _what_failed(self) -> str:
        finding, reason = self._finding, self._finding.reason
        if deaths.is_death(finding):
            death = deaths.sentence(finding, self._recording, self._manifest, self._ate_memory)
            return f"{death} {wild_object(self._recording, self._story, finding)}".rstrip()
        if reason == C.REASON_WRONG_REF:
            return self._wrong_ref()
        if reason in structure_sentences.REASONS:
            return structure_sentences.sentence(finding, self._story)
        if reason == C.REASON_CHECK_FAILED and self._manifest.kind == "program":
            return f"The checker {text_of(finding.text)}."
        if reason == C.REASON_OPEN_FAILED and finding.actual == _UNCLEAN:
            return "ct_open refused the heap as unclean, although ct_close had returned."
        if reason == C.REASON_LEAK:
            return self._leak()
        if reason == C.REASON_TORN_STEP:
            shown, missing = map(self._story.describe_op, (finding.object, finding.other))
            return f"A step shows only in part: `{shown}` is there, but `{missing}` is not."
        if reason == C.REASON_OVERLAP:
            other = self._object(finding.other, located=False)
            return f"Object {self._object(finding.object)} overlaps {other}."
        subject = self._object(finding.object) if finding.object else ""
        further = f"A further allocation of {count_of(finding.actual, 'byte')}"
        held = f"{finding.actual:,} bytes, where"
        heap = "the part of the heap that was used" if finding.other else "the heap"
        sentences = {
            C.REASON_OPEN_FAILED: f"ct_open returned {(finding.actual + 2**31) % 2**32 - 2**31}.",
            C.REASON_UNCLEAN: "ct_open refused the heap as unclean. If it is meant to, leave "
            '"recovers" out of the promises for this fault.',
            C.REASON_CHECK_FAILED: f"ct_check says: {text_of(finding.text)}",
            C.REASON_WRONG_BYTE: f"Object {subject} has lost its contents: byte {finding.offset} "
            f"should be {finding.expected:#04x}, but is {finding.actual:#04x}.",
            C.REASON_NOT_ALLOCATED: f"Object {subject} is reachable, but the allocator holds it to "
            "be free.",
            C.REASON_TOO_SMALL: f"Object {subject} has only {finding.actual} usable bytes, by "
            "ct_walk.",
            C.REASON_WALKED_TWICE: f"ct_walk visits object {subject} twice.",
            C.REASON_HANDED_OUT: f"{further} returned the space of object {subject}, which is "
            "reachable.",
            C.REASON_HANDED_TWICE: f"{further} returned space{self._at()} that an earlier one "
            "still has.",
            C.REASON_DAMAGED: f"Further allocations and frees damaged object {subject}, at byte "
            f"{finding.offset}."
            if subject
            else f"Further allocations and frees damaged one of their own objects{self._at()}.",
            C.REASON_CAPACITY: f"The allocator has lost space. With everything freed {heap} holds "
            f"{held} one that did not crash holds {finding.expected:,}.",
            C.REASON_NEVER_FULL: "The heap never fills, as one that did not crash does: it hands "
            "out the same space again and again.",
            C.REASON_LOST_UNITS: f"ct_lost says that {finding.actual:,} are neither in use nor "
            "free.",
            C.REASON_NO_REUSE: "Freed space is not used again. After two runs of the workload, "
            f"with everything freed, {heap} holds {held} after one it holds {finding.expected:,}.",
        }
        return sentences[reason]
