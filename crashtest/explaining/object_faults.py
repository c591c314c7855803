"""Explains a death that comes from an object which the allocator handed out.

The driver uses each object as a program would. If its reference is wild, the driver dies on it. If
its block is too short, the driver overwrites the allocator's own data, and the allocator dies
later, in code that is innocent.
"""

from crashtest.base.records import C, Record
from crashtest.explaining import deaths
from crashtest.explaining.crash_image import WORD_BYTES, CrashImage
from crashtest.explaining.last_accesses import own_store_before
from crashtest.explaining.recording import Recording
from crashtest.explaining.step_listing import ALLOCATING, Story

_ACCESSORS = ("ct_read", "ct_write")
_PAYLOAD_BITS = 0x8080808080808080  # the driver sets these in all that it fills objects with
_LAST_READS = 8


def _call_that_returned(recording: Recording, story: Story, reference: int) -> str:
    for number in range(story.op_count - 1, 0, -1):
        op = recording.ops[number]
        if op.after.ref == reference and op.kind in (*ALLOCATING, C.OP_REALLOC):
            call = "ct_realloc" if op.kind == C.OP_REALLOC else "ct_alloc"
            name = story.name(op.victim if op.kind == C.OP_REALLOC else number)
            return f"{call} returned {reference:#x} for {name} ({op.after.size:,} bytes)"
    return f"ct_alloc returned {reference:#x}"


def wild_object(recording: Recording, story: Story, finding: Record) -> str:
    """The sentence for a fault on the object that the driver was using. Otherwise it is empty."""
    if not deaths.is_fault(finding) or not finding.reference:
        return ""
    if finding.expected:  # the reference was good, until the heap moved
        return ""
    returned = _call_that_returned(recording, story, finding.reference)
    stack = deaths.stack_at_death(finding, recording)
    if stack and stack[-1].function in _ACCESSORS:
        return f"{returned}, and {stack[-1].function} died on that reference."
    if not finding.is_in_object and (stack or not deaths.address_is_unknown(finding)):
        return ""
    if finding.object_start:
        start = recording.place(finding.object_start - 1)
        return (
            f"{returned}. The object starts at {start}, but not all of it is in the heap's memory."
        )
    return f"{returned}, which is not in the heap. The driver died when it used that object."


def _is_drivers(recording: Recording, site: int) -> bool:
    """Whether an access is the driver's own, or one that the adapter made for it."""
    return not site or recording.stack(site)[-1].function in _ACCESSORS


def _object_written_at(recording: Recording, story: Story, store: int) -> str:
    events = recording.events
    begins = (
        events[index] for index in reversed(recording.indices(C.EVENT_BEGIN)) if index < store
    )
    begin = next((event for event in begins if event.thread == events[store].thread), None)
    if not begin or begin.before != begin.after:
        return "an object"
    op = recording.ops[begin.before]
    name = story.name(begin.before if op.kind in ALLOCATING else op.victim)
    return f"object {name} ({op.after.size:,} bytes)"


def _writer_of(recording: Recording, story: Story, image: CrashImage, number: int) -> str:
    """The object as part of which the driver wrote what a read saw, if it did."""
    read = recording.accesses[number]
    size = min(read.size, WORD_BYTES)
    if own := own_store_before(recording, number, read.location, size):
        return "a new object" if _is_drivers(recording, own.site) else ""
    origin = image.origin(read.location, size, read.value)
    is_drivers = origin.left_by and _is_drivers(recording, recording.events[origin.left_by].site)
    if not is_drivers or origin.lost or not read.value & _PAYLOAD_BITS:
        return ""
    return _object_written_at(recording, story, origin.left_by)


def overwritten_data(recording: Recording, story: Story, image: CrashImage) -> list[str]:
    """The note for an allocator that read an object's contents just before it died."""
    reads = [
        number
        for number, access in enumerate(recording.accesses)
        if access.has_value and not access.is_store and access.size <= WORD_BYTES
    ]
    for number in reversed(reads[-_LAST_READS:]):
        read = recording.accesses[number]
        if _is_drivers(recording, read.site):
            continue
        if written := _writer_of(recording, story, image, number):
            return [
                f"{recording.stack(read.site)[0].in_call} read {recording.place(read.location)}, "
                f"where the driver had written the contents of {written}. If the allocator's own "
                "data belongs there, that object's block is too short, or overlaps the data."
            ]
    return []
