"""Writes a report's listing of the workload: what each thread did, and where each crash came.

The listing is called the failure's story. It also gives objects the short names, such as `a` and
`root`, that the rest of the report uses. An "op" is one atomic change that a step made, and a
"history" is the crashes that led to the failure, in order.
"""

import string
from dataclasses import dataclass, field

from crashtest.base.faults import TRAITS
from crashtest.base.records import C, Record, ffi
from crashtest.base.results import StoryLine
from crashtest.base.steps import Kind
from crashtest.explaining.recording import Recording
from crashtest.workers.protocol import Crash, Request

_MARKS = (
    *(C.EVENT_OPEN, C.EVENT_OPENED, C.EVENT_BEGIN, C.EVENT_END, C.EVENT_CHECKPOINT),
    *(C.EVENT_CHECKPOINTED, C.EVENT_CLOSE, C.EVENT_CLOSED, C.EVENT_CRASH, C.EVENT_THREAD_END),
)
ALLOCATING = (C.OP_ALLOC, C.OP_REPLACE, C.OP_SCRATCH)
_EVENT_NAMES = {
    C.EVENT_STORE: "store",
    C.EVENT_CLWB: "write-back",
    C.EVENT_CLFLUSH: "clflush",
    C.EVENT_FENCE: "fence",
    C.EVENT_SYNC: "sync",
    C.EVENT_STRAY_FLUSH: "flush",
    C.EVENT_FILE: "file operation",
    C.EVENT_LINK: "file operation",
}
_CRASH_WORDS = {
    C.CRASH_SIMULATED_KILL: "killed",
    C.CRASH_REAL_KILL: "killed by a real SIGKILL",
    C.CRASH_POWER: "power lost",
    C.CRASH_NONE: "failed",
}
_MOST_OPS_SHOWN = 3
_MOST_MEMBERS_SHOWN = 6  # of a transaction
_OPERATION_WIDTH = 70


def _letters(number: int) -> str:
    rest, letter = divmod(number, 26)
    return (_letters(rest - 1) if rest else "") + string.ascii_lowercase[letter]


def quoted_answer(answer: Record) -> str:
    """A struct answer, of which only the start is kept."""
    start = bytes(ffi.buffer(answer.start))[: answer.size]
    text = "".join(chr(byte) if 0x20 <= byte < 0x7F else f"\\x{byte:02x}" for byte in start)
    return f'"{text}"' if answer.size == len(start) else f'"{text}..." ({answer.size:,} bytes)'


def _escaped(data: bytes) -> str:
    """Text stays as it is. Any other byte, and each that would not print, is an escape."""

    def shown(character: str) -> str:
        if character.isprintable():
            return character
        encoded = character.encode(errors="surrogateescape")
        return "\\n" if character == "\n" else "".join(f"\\x{byte:02x}" for byte in encoded)

    return "".join(map(shown, data.decode(errors="surrogateescape")))


def creates_root(op: Record) -> bool:
    """The driver does that before a step's own ops."""
    return bool(op.kind == C.OP_ALLOC and not op.holder)


@dataclass
class _Entry:
    step: int | None = None
    thread: int = 0
    text: str = ""
    ops: list[int] = field(default_factory=list)
    reopenings: int = 0
    open: bool = False
    silent: bool = False  # listed only if a crash comes during it
    notes: list[str] = field(default_factory=list)


class Story:
    def __init__(
        self, recording: Recording, request: Request, history: tuple[Crash, ...], kind: str
    ) -> None:
        self._is_program = kind == "program"
        self._recording = recording
        self._steps = request.steps
        self._operations = request.operations
        self._history = history
        self._fault = request.fault
        self._entries: list[_Entry] = []
        self._latest: dict[int, _Entry] = {}  # by the workload's thread
        self._by_real_thread: dict[int, _Entry] = {}
        self._names: dict[int, str] = {}
        self._returned: set[int] = set()  # ops
        self._crash_count = 0
        self.op_count = 1
        end = min(history[-1].point, len(recording.events))
        for index in recording.indices(*_MARKS):
            if index < end:
                self._follow(index)
        self._crash(history[-1], end, last=True)
        self._fold_reopenings()
        self._name_objects()

    def _fold_reopenings(self) -> None:
        """Show a burst of reopenings as one line, except for the last of them."""
        kept: list[_Entry] = []
        for entry in self._entries:
            burst = kept[-2:]
            repeats = [each.text for each in (*burst, entry)] == ["close", "open", "close"]
            if repeats and burst[0].step == entry.step and not any(each.notes for each in burst):
                del kept[-2:]
                if not kept or not kept[-1].reopenings or kept[-1].step != entry.step:
                    kept.append(_Entry(entry.step))
                count = kept[-1].reopenings = kept[-1].reopenings + 1
                kept[-1].text = "close and open" + f", {count:,} times" * (count > 1)
            kept.append(entry)
        self._entries = kept

    def _add(self, entry: _Entry, event: Record) -> None:
        self._entries.append(entry)
        self._latest[entry.thread] = self._by_real_thread[event.thread] = entry

    def _begin(self, event: Record) -> None:
        op = self._recording.ops[event.before]
        entry = self._latest.get(op.thread)
        if creates_root(op) or not entry or not entry.ops or entry.step != op.step:
            entry = _Entry(None if creates_root(op) else op.step, op.thread)
            self._add(entry, event)
        entry.ops += range(event.before, event.after + 1)
        entry.open = True
        self.op_count = event.after + 1
        for other in self._latest.values():
            note = f"preempted by thread {op.thread}"
            if other.open and other is not entry and not other.notes:
                other.notes.append(note)

    def _is_hasty(self) -> bool:
        """Whether the step after the latest one is."""
        ops = self._recording.ops
        number = ops[self.op_count - 1].step + 1 if self.op_count > 1 else 0
        return bool(self._steps and self._steps[number % len(self._steps)].hasty)

    def _follow(self, index: int) -> None:
        event = self._recording.events[index]
        if event.kind == C.EVENT_BEGIN:
            self._begin(event)
        elif event.kind == C.EVENT_END:
            self._latest[self._recording.ops[event.before].thread].open = False
            self._returned.add(event.before)
        elif event.kind == C.EVENT_OPEN:
            recovers = self._recording.events[index - 1].kind == C.EVENT_CRASH
            text = "recover" if recovers else "create the heap" if index == 1 else "open"
            if recovers and self._crash_count == 1 and self._is_hasty():
                text = "recover, with no walk or dump"
            self._add(_Entry(text=text, open=True, silent=index == 1), event)
        elif event.kind == C.EVENT_CLOSE:
            self._add(_Entry(event.before if event.after else None, text="close", open=True), event)
        elif event.kind == C.EVENT_CHECKPOINT:
            thread = self._steps[event.before].thread
            self._add(_Entry(event.before, thread, "checkpoint", open=True), event)
        elif event.kind == C.EVENT_THREAD_END:
            self._add(_Entry(event.before, event.after, "the thread ends"), event)
        elif event.kind == C.EVENT_CRASH:
            self._crash(self._history[event.after], index, last=False)
        else:
            self._by_real_thread[event.thread].open = False

    def _position(self, index: int, last: bool) -> str:
        """Words that place a crash next to a store, flush or fence in the source.

        Only the last crash can be placed before an event. For an earlier one, the run that followed
        has overwritten that event in the trace.
        """
        events = self._recording.events
        relation, index = (
            ("before", index) if last and index < len(events) else ("after", index - 1)
        )
        if events[index].kind not in _EVENT_NAMES and relation == "before":
            relation, index = "after", index - 1
        if events[index].kind not in _EVENT_NAMES:
            return ""
        name = _EVENT_NAMES[events[index].kind]
        if not events[index].site:
            unplaced = events[index].flags & C.FLAG_COMPARED or events[index].kind == C.EVENT_FILE
            return "" if unplaced else f", {relation} the driver's {name}"
        line = self._recording.line_of(events[index])
        return f", {relation} the {name} at {line.in_call}"

    def _crash(self, crash: Crash, index: int, last: bool) -> None:
        events = self._recording.events
        running = [entry for entry in self._entries if entry.open]
        here = self._by_real_thread.get(events[min(index - (not last), len(events) - 1)].thread)
        if not here or not here.open:
            here = running[-1] if running else self._entries[-1] if self._entries else None
        if events[index - 1].kind == C.EVENT_CRASH:
            here = _Entry(text="recovery has not begun", open=True)
            self._entries.append(here)
        if not here:
            here = _Entry(text="create the heap", open=True)
            self._entries.append(here)
        word = _CRASH_WORDS[crash.kind]
        self._crash_count += 1
        if len(self._history) > 1 and crash.kind != C.CRASH_NONE:
            word = f"crash {self._crash_count}: {word}"
        if TRAITS[self._fault].is_clean and crash.kind != C.CRASH_NONE:
            here.notes = ["then opened again"]
        elif here.open and crash.kind != C.CRASH_NONE:
            here.notes.append(f"{word} here{self._position(index, last)}")
        else:
            here.notes.append(f"{word} here" if here.open else f"{word} after this returned")
        here.silent = False
        here.open = False
        for entry in running:
            entry.notes += [] if entry is here else ["in flight"]
            entry.open = False
        self._latest.clear()

    def _name_objects(self) -> None:
        ops = self._recording.ops
        letters = map(_letters, range(len(self._entries)))
        roots = 0
        for entry in self._entries:
            born = [number for number in entry.ops if ops[number].kind in ALLOCATING]
            for number in born:
                if not ops[number].holder and ops[number].kind != C.OP_SCRATCH:
                    roots += 1
                    self._names[number] = "root" + (str(roots) if roots > 1 else "")
            born = [number for number in born if number not in self._names]
            letter = next(letters) if born else ""
            for index, number in enumerate(born):
                self._names[number] = f"{letter}{index + 1}" if len(born) > 1 else letter

    def name(self, number: int) -> str:
        return self._names.get(number, "the root")

    def describe_operation(self, number: int) -> str:
        """One operation as a line of text. NULs separate a program's arguments."""
        data = self._operations[number].data
        text = _escaped(data.replace(b"\0", b" ") if self._is_program else data)
        return (
            text
            if len(text) <= _OPERATION_WIDTH
            else f"{text[: _OPERATION_WIDTH - 20]}... ({len(text):,} characters)"
        )

    def step_of(self, number: int) -> str:
        """A structure's op, as a sentence names it: "`get k1` (step 2)"."""
        return f"`{self.describe_op(number)}` (step {self._recording.ops[number].step + 1})"

    def has_returned(self, number: int) -> bool:
        return number in self._returned

    def describe_op(self, number: int) -> str:
        op = self._recording.ops[number]
        if op.kind == C.OP_APPLY:
            return self.describe_operation(op.slot)
        slot = f"{self.name(op.holder)}[{op.slot}]" if op.holder else "the root"
        victim, size = self.name(op.victim), op.after.size
        birth = f"{self.name(number)} = alloc({size})"
        if op.failed == C.FAILURE_FULL and op.kind == C.OP_WRITE:
            return f"leave {victim} alone: it is not aligned"
        if op.failed == C.FAILURE_FULL:
            call = f"realloc({victim}, {size})" if op.kind == C.OP_REALLOC else f"alloc({size})"
            return f"{call} finds the heap full"
        texts = {
            C.OP_ALLOC: birth,
            C.OP_FREE: f"free({victim})",
            C.OP_REPLACE: f"{birth} in place of {victim}, free({victim})",
            C.OP_LINK: f"{slot} = {self.name(op.new_edge // 2)}",
            C.OP_UNLINK: f"{slot} = null",
            C.OP_DROP: f"drop {victim} as garbage",
            C.OP_SCRATCH: f"{birth}, free({self.name(number)})",
            C.OP_WRITE: f"overwrite {victim}",
            C.OP_REALLOC: f"{victim} = realloc({victim}, {size})",
        }
        return texts[op.kind]

    def _describe(self, entry: _Entry) -> str:
        ops = self._recording.ops
        aborted = bool(entry.ops) and ops[entry.ops[0]].failed == C.FAILURE_ABORTED
        if aborted or (len(entry.ops) > 1 and ops[entry.ops[-1]].group == entry.ops[0]):
            texts = list(map(self.describe_op, entry.ops))
            if len(texts) > _MOST_MEMBERS_SHOWN:
                texts[2:-1] = [f"... {len(texts) - 3} more"]
            return "{ " + "; ".join(texts + ["abort"] * aborted) + " }"
        if len(entry.ops) <= _MOST_OPS_SHOWN:
            return entry.text or "; ".join(map(self.describe_op, entry.ops))
        first, last = self.describe_op(entry.ops[0]), self.describe_op(entry.ops[-1])
        fills = entry.step is not None and self._steps[entry.step].kind == Kind.FILL
        count = len(entry.ops)
        return f"{'fill the heap: ' if fills else ''}{first}; ... {last} ({count} operations)"

    def _answer(self, entry: _Entry) -> str:
        if not entry.ops or not self.has_returned(entry.ops[-1]):
            return ""
        op = self._recording.ops[entry.ops[-1]]
        has_one = op.kind == C.OP_APPLY and op.answer.size
        return f" -> {quoted_answer(op.answer)}" if has_one else ""

    def _habits(self, entry: _Entry) -> str:
        """How the step was carried out. Shrinking leaves only what the failure needs."""
        ops = [self._recording.ops[number] for number in entry.ops]
        if not ops or not self._steps:
            return ""
        step, words = self._steps[ops[0].step], []
        if any(op.plain for op in ops):
            words.append("with the plain calls")
        if step.whole and any(op.kind in ALLOCATING for op in ops):
            words.append("written in full")
        if step.processor >= C.PROCESSOR_COUNT:
            words.append("moving between processors")
        elif step.processor:
            words.append(f"on processor {step.processor}")
        return "".join(f", {word}" for word in words)

    def lines(self) -> tuple[StoryLine, ...]:
        threaded = any(entry.thread for entry in self._entries)
        return tuple(
            StoryLine(
                None if entry.step is None else entry.step + 1,
                entry.thread if threaded else None,
                self._describe(entry) + self._answer(entry) + self._habits(entry),
                "; ".join(entry.notes),
            )
            for entry in self._entries
            if not entry.silent
        )
