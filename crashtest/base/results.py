"""What a run found, as plain data. Every report, and the JSON, is made from this alone.

A Result covers one target under one fault, and holds a Violation for each failure that is reported.
Here a "site" is a place in the target's source, such as "allocator.c:46".
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace

from crashtest.base.coverage import Coverage, NeverRan

JSON_FORMAT = 1
HELD, BROKEN, UNCHECKED = "held", "broken", "unchecked"
REFUSED = "refused"  # only `recovers`, where it is not required: ct_open turned unclean heaps away
# What ended a run: it did all its workloads, its time ran out, failures left nothing to learn,
# or a signal came.
BY_WORKLOADS, BY_SECONDS, BY_FAILURE, BY_INTERRUPT = "workloads", "seconds", "failure", "interrupt"
TIME_RAN_OUT = "The time ran out"  # how the note for BY_SECONDS starts


@dataclass(frozen=True)
class StoryLine:
    """One line in a report's listing of the failing workload."""

    step: int | None
    thread: int | None
    text: str
    note: str


@dataclass(frozen=True)
class StoreRow:
    """A store that matters to a failure. `role` is Lost or Kept; under kill, Last or Next.

    Last and Next may also be calls that change a file.
    """

    role: str
    site: str
    function: str
    place: str
    change: str
    why: str
    event: int


@dataclass(frozen=True)
class StopRow:
    """A place at which a thread gave way to another. `role` is Stopped or Waited; or Unseen, for a
    store that the others could not see meanwhile.

    A thread that the target started has no step and no number. The allocation of the root object
    has no step.
    """

    role: str
    step: int | None
    thread: int | None
    site: str
    function: str
    caller: str  # the site from which the function was called, if that is the target's
    why: str

    @property
    def who(self) -> str:
        if self.thread is None:
            return "a thread of the target's"
        if self.step is None:
            return f"thread {self.thread} allocating the root"
        return f"thread {self.thread} in step {self.step}"

    @property
    def call(self) -> str:
        return f"{self.function} from {self.caller}" if self.caller else self.function


@dataclass(frozen=True)
class CallRow:
    """One call on the stack of a target that died."""

    site: str
    function: str
    note: str


@dataclass(frozen=True)
class AccessRow:
    """An access to the heap that the target made before it died. `role` is Read or Stored."""

    role: str
    site: str
    function: str
    place: str
    value: str
    origin: str


@dataclass(frozen=True)
class Mark:
    """One column of a timeline.

    `kind` is store, flush, fence, step, crash or gap. A store's `fate` is durable, kept, lost or
    unmade. `lanes` are the rows that it touches.
    """

    kind: str
    lanes: tuple[int, ...] = ()
    fate: str = ""
    label: str = ""
    title: str = ""


@dataclass(frozen=True)
class Timeline:
    """The picture of a failure. Each lane is a row that follows one cache line."""

    lanes: tuple[str, ...] = ()
    marks: tuple[Mark, ...] = ()


@dataclass(frozen=True)
class Excerpt:
    """A few lines of the target's source, around line `number`."""

    role: str
    heading: str
    number: int
    lines: tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Violation:
    target: str
    fault: str
    property: str
    seed: str
    command: str  # the command line that replays it
    steps: int
    original_steps: int
    cause: str
    story: tuple[StoryLine, ...]
    stores: tuple[StoreRow, ...]
    lost: tuple[str, ...]
    notes: tuple[str, ...]
    output: str
    timeline: Timeline
    excerpts: tuple[Excerpt, ...]
    id: str = ""  # the same for all violations that have one cause
    known: bool = False  # the manifest lists it
    why_known: str = ""
    stack: tuple[CallRow, ...] = ()  # innermost first
    accesses: tuple[AccessRow, ...] = ()  # oldest first
    stops: tuple[StopRow, ...] = ()  # oldest first

    def as_json(self) -> dict[str, object]:
        return {
            "id": self.id,
            "known": self.known,
            "property": self.property,
            "seed": self.seed,
            "steps": self.steps,
            "lost": list(self.lost),
            "cause": self.cause,
            "notes": list(self.notes),
            **({"stops": [asdict(stop) for stop in self.stops]} if self.stops else {}),
        }


@dataclass(frozen=True)
class TraceWarning:
    """A flush or fence that did no useful work, `count` of the `total` times that it ran.

    It does not fail the run.
    """

    kind: str
    site: str
    function: str
    count: int
    total: int


@dataclass(frozen=True)
class Result:
    target: str
    fault: str
    workloads: int
    states_checked: int
    seconds: float
    exhaustive: bool
    properties: Mapping[str, str]
    violations: tuple[Violation, ...]
    promised: tuple[str, ...]  # by the manifest
    required: tuple[str, ...]  # those whose verdicts decide the exit status
    notes: tuple[str, ...] = ()
    warnings: tuple[TraceWarning, ...] = ()
    stopped_by: str = BY_WORKLOADS
    planned_workloads: int | None = None  # None if only the time bounded them
    clipped: tuple[str, ...] = ()  # the notes that tell of an option that was clipped or ignored
    refused: int = 0  # of the states
    coverage: Coverage | None = None  # only if it was asked for, and could be measured
    never_ran: NeverRan | None = None  # only for a pass, and if it could be measured

    def is_pass(self) -> bool:
        is_in_doubt = self.with_verdict(UNCHECKED) or self.stopped_by == BY_INTERRUPT
        return not (self.with_verdict(BROKEN) or is_in_doubt)

    def with_clipped(self, notes: Iterable[str]) -> "Result":
        added = tuple(notes)
        return replace(self, notes=(*added, *self.notes), clipped=(*added, *self.clipped))

    def with_verdict(self, verdict: str) -> list[str]:
        """The required properties that have it, apart from those that only known failures break."""
        names = (name for name in self.required if self.properties[name] == verdict)
        return [name for name in names if not self.is_known_broken(name)]

    def is_known_broken(self, name: str) -> bool:
        return {each.known for each in self.violations if each.property == name} == {True}

    def new_violations(self) -> list[Violation]:
        return [violation for violation in self.violations if not violation.known]

    def as_json(self) -> dict[str, object]:
        return {
            "target": self.target,
            "fault": self.fault,
            "workloads": self.workloads,
            "states_checked": self.states_checked,
            "seconds": round(self.seconds, 3),
            "exhaustive": self.exhaustive,
            "stopped_by": self.stopped_by,
            "properties": dict(self.properties),
            "violations": [violation.as_json() for violation in self.violations],
            "promised": list(self.promised),
            "warnings": [asdict(warning) for warning in self.warnings],
            "notes": list(self.notes),
            **({"refused": self.refused} if self.refused else {}),
            **({"coverage": self.coverage.as_json()} if self.coverage else {}),
            **({"never_ran": self.never_ran.as_json()} if self.never_ran else {}),
        }


@dataclass(frozen=True)
class Mutant:
    """One flush or fence that `crashtest mutate` left out, and whether a failure followed."""

    site: str
    function: str
    kind: str
    verdict: str
    fault: str = ""
    property: str = ""
    seed: str = ""

    def as_json(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if value}


def as_json(results: Iterable[Result]) -> dict[str, object]:
    return {"format": JSON_FORMAT, "results": [result.as_json() for result in results]}


def exit_status(results: list[Result]) -> int:
    if any(result.with_verdict(BROKEN) for result in results):
        return 1
    return 2 if not results or any(result.with_verdict(UNCHECKED) for result in results) else 0
