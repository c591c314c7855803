"""Turns a failure that the worker found into a Violation that a person can read.

It replays the failure to confirm it, names the stores that were lost and kept, and makes the seed.
The failure arrives as a "case": a request to the worker, and the violation that it led to.
"""

from collections import defaultdict
from dataclasses import replace

from crashtest.base.faults import SYNCS, TRAITS, durable_by
from crashtest.base.records import C, text_of, unpack
from crashtest.base.results import StoreRow, Timeline, Violation
from crashtest.base.steps import Workload
from crashtest.config.catalog import is_built_in
from crashtest.config.manifest import Manifest
from crashtest.explaining import deaths, file_changes, unsynced_changes
from crashtest.explaining.cause_sentences import Cause, count_of
from crashtest.explaining.crash_image import CrashImage
from crashtest.explaining.last_accesses import access_rows
from crashtest.explaining.object_faults import overwritten_data
from crashtest.explaining.recording import CHANGES_OF_FILES, Recording
from crashtest.explaining.step_listing import Story
from crashtest.explaining.stops import stops_before
from crashtest.explaining.timeline import draw_timeline, excerpts
from crashtest.explaining.wild_references import Tracer
from crashtest.search import seed
from crashtest.search.shrink import Case, ImageShrinker, is_slow
from crashtest.workers import kept_traces
from crashtest.workers.protocol import LOST_ALONE, Crash, Reply, Request
from crashtest.workers.worker import Worker

_MOST_ROWS = 8
_LINE_BYTES = 64


def _used_operations(manifest: Manifest, request: Request) -> tuple[Workload, tuple[bytes, ...]]:
    """The steps and operations that the seed must hold.

    A structure's unused operations are dropped and the rest are renumbered, unless a kept trace
    refers to them by number. A program's commands stay out of its seed.
    """
    if manifest.kind != "structure" or request.trace:
        return request.steps, tuple(data for data, _ in request.operations if not manifest.commands)
    used = list(dict.fromkeys(step.which for step in request.steps if not step.kind))
    numbers = {which: number for number, which in enumerate(used)}
    steps = tuple(
        step if step.kind else step._replace(which=numbers[step.which]) for step in request.steps
    )
    return steps, tuple(request.operations[which].data for which in used)


def _target_name(manifest: Manifest) -> str:
    if manifest.kind == "program":
        return ""
    return manifest.name if is_built_in(manifest) else str(manifest.path)


def seed_of(manifest: Manifest, case: Case, reply: Reply) -> str:
    request = case.replay_request()
    steps, operations = _used_operations(manifest, request)
    return seed.encode(
        seed.Seed(
            target=_target_name(manifest),
            fault=request.fault,
            property=case.found.property,
            steps=steps,
            operations=operations,
            history=request.history,
            fingerprint=reply.record.fingerprint % (1 << 32),
            threads=request.threads,
            compare=bool(reply.record.options & C.OPTION_COMPARE),
            by_capacity=bool(request.options & C.OPTION_THOROUGH),
            kept_trace=kept_traces.save(request.trace) if request.trace else "",
            dropped=request.dropped,
        )
    )


def _why_lost(recording: Recording, store: int, point: int, fault: str) -> str:
    if TRAITS[fault].durable_by == SYNCS:
        return "never synced"
    events = recording.events
    line = events[store].location // _LINE_BYTES
    for index in recording.indices(C.EVENT_CLWB):
        flush = events[index]
        last_line = (flush.location + flush.after - 1) // _LINE_BYTES
        if store < index < point and flush.location // _LINE_BYTES <= line <= last_line:
            fences = [events[n] for n in recording.indices(C.EVENT_FENCE) if index < n < point]
            return (
                "written back, fenced only by another thread"
                if fences
                else "written back, never fenced"
            )
    return "never written back"


def _why_overtaken(recording: Recording, store: int) -> str:
    if recording.events[store].flags & C.FLAG_STREAM:
        return "non-temporal, and overtaken by a later store"
    return "not yet copied: a copy stores its words in any order"


def _row(recording: Recording, role: str, store: int, why: str) -> StoreRow:
    event = recording.events[store]
    line = recording.line_of(event)
    why += "; found by comparison at this place" if event.flags & C.FLAG_COMPARED else ""
    change = f"{event.before:#x} -> {event.after:#x}"
    return StoreRow(role, str(line), line.call, recording.place(event.location), change, why, store)


def _lost_rows(recording: Recording, case: Case) -> list[StoreRow]:
    """For each crash, the first store lost in each cache line, or whatever unit the fault loses."""
    later: dict[int, list[int]] = defaultdict(list)
    for pending in unpack("struct pending", recording.trace.pending):
        if pending.kept:
            later.pop(pending.unit, None)
        else:
            later[pending.unit].append(pending.store)
    followers = {stores[0]: len(stores) - 1 for stores in later.values()}
    history = case.found.history
    rows = []
    for number, crash in list(enumerate(history))[-C.FOCUS_DEPTH :]:
        when = f", at crash {number + 1}" if len(history) > 1 else ""
        changes = [n for n in crash.lost_stores if recording.events[n].kind in CHANGES_OF_FILES]
        rows += [
            unsynced_changes.row(recording, history, "Lost", change, when)
            for change in changes[:_MOST_ROWS]
        ]
        stores = sorted(set(crash.lost) - set(changes), key=lambda n: (n < LOST_ALONE, n))
        for entry in stores[: 4 * _MOST_ROWS]:
            store = entry % LOST_ALONE
            if entry != store:
                why = _why_overtaken(recording, store)
            else:
                why = _why_lost(recording, store, crash.point, case.request.fault)
                why += f" (and {followers[store]} after it)" if followers.get(store) else ""
            rows.append(_row(recording, "Lost", store, why + when))
    return rows


def _changes_in_step(recording: Recording, point: int) -> list[int]:
    """The stores and the changes to files of the step that a crash interrupts."""
    marks = recording.indices(*range(C.EVENT_OPEN, C.EVENT_THREAD_END + 1))
    start = max((index for index in marks if index < point), default=0)
    end = min((index for index in marks if index >= point), default=len(recording.events))
    return [n for n in recording.indices(C.EVENT_STORE, C.EVENT_FILE) if start < n < end]


def _changes_beside(worker: Worker, recording: Recording, case: Case) -> list[int]:
    """The last change that was made before the crash, and the first that was not.

    A store gives way to a change of a file further off, if replays show that the stores between
    them make no difference.
    """
    *earlier, crash = case.found.history
    changes = _changes_in_step(recording, crash.point)
    files = [index for index in changes if recording.events[index].kind == C.EVENT_FILE]
    made = [index for index in changes if index < crash.point][-1:]
    unmade = [index for index in changes if index >= crash.point][:1]
    if (
        case.request.trace
        or is_slow(case.found)
        or crash.lost
        or not files
        or crash.kind == C.CRASH_REAL_KILL
    ):
        return made + unmade

    def fails_at(point: int) -> bool:
        history = (*earlier, replace(crash, point=point))
        found = worker.ask(case.replay_request(history)).violation_of(case.found.property)
        return found is not None and found.finding.reason == case.found.finding.reason

    last = [index for index in files if index < crash.point][-1:]
    if last and last != made and fails_at(last[0] + 1):
        made = last
    coming = [index for index in files if index >= crash.point][:1]
    if coming and coming != unmade and fails_at(coming[0]):
        is_cure = not fails_at(file_changes.end_of_call(recording, coming[0]))
        unmade = coming if is_cure or made == last else unmade
    return made + unmade


def _words_of_instruction(recording: Recording, store: int) -> range:
    """A vector store has an event for each word, and no kill comes between them."""
    events = recording.events

    def continues(index: int) -> bool:
        is_store = index < len(events) and events[index].kind == C.EVENT_STORE
        flags = events[index].flags if is_store else 0
        return bool(flags & C.FLAG_SAME_INSTRUCTION) and not flags & C.FLAG_SAME_COPY

    first, end = store, store + 1
    while continues(first):
        first -= 1
    while continues(end):
        end += 1
    return range(first, end)


def _rows_beside(worker: Worker, recording: Recording, case: Case) -> list[StoreRow]:
    rows = []
    for index in _changes_beside(worker, recording, case):
        is_made = index < case.found.history[-1].point
        role, why = ("Last", "made") if is_made else ("Next", "never made")
        if recording.events[index].kind == C.EVENT_FILE:
            rows.append(file_changes.row(recording, role, index, why))
        else:
            first, *others = _words_of_instruction(recording, index)
            rows.append(_row(recording, role, first, why))
            rows += [_row(recording, role, word, f"{why}, in the same store") for word in others]
    return rows


def _of_files(recording: Recording, rows: list[StoreRow]) -> list[StoreRow]:
    return [row for row in rows if recording.events[row.event].kind == C.EVENT_FILE]


def _stray_flush(recording: Recording, history: tuple[Crash, ...]) -> list[str]:
    """A flush outside the heap is to blame only if it follows a store that was then lost."""
    strays = recording.indices(C.EVENT_STRAY_FLUSH)
    for crash in (crash for crash in reversed(history) if crash.kind == C.CRASH_POWER):
        first_lost = min(crash.lost_stores, default=crash.point)
        if index := next((n for n in strays if first_lost < n < crash.point), 0):
            event = recording.events[index]
            inner, line = recording.stack(event.site)[0], recording.line_of(event)
            instruction = f" (the instruction is at {inner})" if inner != line else ""
            return [
                f"A flush outside the heap at {line.in_call}{instruction} came after the lost "
                "store, and persists nothing. Is it given the address of a pointer?"
            ]
    return []


def _store_rows(worker: Worker, recording: Recording, case: Case) -> list[StoreRow]:
    history = case.found.history
    rows = _lost_rows(recording, case)
    if history[-1].kind == C.CRASH_POWER and not is_slow(case.found):
        survivors = ImageShrinker(worker, case, len(history) - 1).needed_survivors()
        how = "written out early" if case.request.fault in durable_by(SYNCS) else "evicted early"
        rows += [
            unsynced_changes.row(recording, history, "Kept", kept)
            if recording.events[kept].kind in CHANGES_OF_FILES
            else _row(recording, "Kept", kept, how)
            for kept in survivors
        ]
    elif history[-1].kind == C.CRASH_SIMULATED_KILL and not TRAITS[case.request.fault].is_clean:
        rows += _rows_beside(worker, recording, case)
    if history[-1].kind in (C.CRASH_POWER, C.CRASH_REAL_KILL) and not history[-1].lost:
        rows += _of_files(recording, _rows_beside(worker, recording, case))
    return rows


def _reference_notes(worker: Worker, tracer: Tracer, case: Case) -> list[str]:
    """A stored value is to blame if the failure can be traced to it. So is a stored address, if the
    failure goes away once every process has the same addresses."""
    notes = tracer.sentences()
    suspects = [] if notes else tracer.stale_suspects()
    if suspects and not case.request.trace and not is_slow(case.found):
        again = worker.ask(case.replay_request(options=C.OPTION_ONE_LAYOUT))
        return [] if again.violations or not again.record.states else suspects
    return notes


def _is_like_a_kill(recording: Recording, history: tuple[Crash, ...]) -> bool:
    """Whether a power loss loses nothing. No kill comes between a write's growth and its data."""
    last = recording.events[min(history[-1].point, len(recording.events)) - 1]
    has_grown = last.kind == C.EVENT_FILE and last.flags & C.FLAG_IMPLICIT
    loses = has_grown or any(crash.lost for crash in history)
    return history[-1].kind == C.CRASH_POWER and not loses


def describe(worker: Worker, case: Case, reply: Reply, original_steps: int) -> Violation:
    """Build the Violation. `reply` must be from a replay that failed, and must hold the trace."""
    assert reply.trace
    manifest = worker.build.manifest
    recording = Recording(reply.trace)
    request, found = case.request, case.found
    story = Story(recording, request, found.history, manifest.kind)
    rows = _store_rows(worker, recording, case)
    lost = [row for row in rows if row.role == "Lost"]
    image = CrashImage(recording, found.history)
    beside = [row.event for row in _of_files(recording, rows) if row.role in ("Last", "Next")]
    of_file = file_changes.beyond_end(recording, image, found.finding) or file_changes.unfinished(
        recording, image, beside
    )
    notes = _stray_flush(recording, found.history) + of_file
    notes += _reference_notes(worker, Tracer(recording, image, found.finding), case)
    if deaths.is_death(found.finding) and manifest.kind == "allocator":
        notes += overwritten_data(recording, story, image)
    stack = deaths.stack_at_death(found.finding, recording)
    accesses = (
        access_rows(recording, image, bool(of_file)) if deaths.is_death(found.finding) else ()
    )
    if lost and (call := text_of(reply.record.unseen_read)):
        notes.append(
            f"The target calls {call}, which is not followed. If that makes these stores durable, "
            "this is a false alarm."
        )
    hidden = sum(len(crash.lost) for crash in found.history) - len(lost[:_MOST_ROWS])
    if hidden:
        notes.append(f"Stores were lost in {count_of(hidden, 'more place')}.")
    if _is_like_a_kill(recording, found.history):
        notes.append("No store had to be lost: a kill at this point would do the same.")
    if request.trace:
        path = kept_traces.path_of(kept_traces.save(request.trace))
        notes.append(f"This run cannot be repeated. The seed points to its image, {path}")
    stores = (*lost[:_MOST_ROWS], *(row for row in rows if row.role != "Lost"))
    stops = stops_before(recording, found.history[-1])
    text = seed_of(manifest, case, reply)
    return Violation(
        target=manifest.name,
        fault=request.fault,
        property=found.property,
        seed=text,
        command=f"crashtest replay {text}",
        steps=len(request.steps),
        original_steps=original_steps,
        cause=Cause(found.finding, recording, story, manifest, reply.ate_memory).sentence(),
        story=story.lines(),
        stores=stores,
        lost=tuple(dict.fromkeys(row.site for row in lost)),
        notes=tuple(notes),
        output=reply.output,
        timeline=draw_timeline(recording, found.history, stores),
        excerpts=excerpts(recording, found.history[-1], stores, stack, stops),
        stack=deaths.call_rows(stack),
        accesses=accesses,
        stops=tuple(stop.row for stop in stops),
    )


def sketch(worker: Worker, case: Case, reply: Reply, note: str) -> Violation:
    """As much of the Violation as needs no further replay."""
    assert reply.trace
    manifest, request, found = worker.build.manifest, case.request, case.found
    recording = Recording(reply.trace)
    story = Story(recording, request, found.history, manifest.kind)
    text = seed_of(manifest, case, reply)
    return Violation(
        target=manifest.name,
        fault=request.fault,
        property=found.property,
        seed=text,
        command=f"crashtest replay {text}",
        steps=len(request.steps),
        original_steps=len(request.steps),
        cause=Cause(found.finding, recording, story, manifest, reply.ate_memory).sentence(),
        story=story.lines(),
        stores=(),
        lost=(),
        notes=(note,),
        output=reply.output,
        timeline=Timeline(),
        excerpts=(),
    )
