"""Says how the target died, and shows the calls that it was in.

A death is a fatal signal, an exit, a hang or a deadlock.
"""

import itertools
import signal
from dataclasses import replace

from crashtest.base.records import C, Record
from crashtest.base.results import CallRow
from crashtest.config.manifest import Manifest, show_size
from crashtest.explaining.recording import Recording
from crashtest.explaining.source_lines import Line

_REASONS = (C.REASON_SIGNAL, C.REASON_EXIT, C.REASON_HANG, C.REASON_DEADLOCK)
_INNERMOST_CALLS = 9
_OUTERMOST_CALLS = 3
_PHASES = {
    C.PHASE_LOAD: "Loading the target",
    C.PHASE_CREATE: "Creating the heap",
    C.PHASE_OPEN: "Recovery (ct_open)",
    C.PHASE_CHECK: "ct_check",
    C.PHASE_READ: "Reading the reachable objects",
    C.PHASE_WALK: "ct_walk",
    C.PHASE_PROBE: "A further allocation or free",
    C.PHASE_CAPACITY: "Freeing everything and filling the heap",
    C.PHASE_STEP: "A step",
    C.PHASE_CLOSE: "ct_close",
}
_PHASES_OF_KINDS = {
    "structure": {
        C.PHASE_READ: "ct_dump",
        C.PHASE_WALK: "ct_lost",
        C.PHASE_PROBE: "A further operation",
    },
    "program": {C.PHASE_CHECK: "The checker", C.PHASE_STEP: "The program"},
}


def is_death(finding: Record) -> bool:
    return finding.reason in _REASONS


def is_stuck(finding: Record) -> bool:
    return finding.reason in (C.REASON_HANG, C.REASON_DEADLOCK)


def is_fault(finding: Record) -> bool:
    """Whether the target died on an address, which is then the finding's `offset`."""
    return finding.reason == C.REASON_SIGNAL and finding.actual in (signal.SIGSEGV, signal.SIGBUS)


def address_is_unknown(finding: Record) -> bool:
    """The processor does not tell an address that is outside the range of any process."""
    return bool(finding.other)


def stack_at_death(finding: Record, recording: Recording) -> list[Line]:
    """The user's own calls, innermost first. There are none if the driver's code died."""
    if not is_death(finding) or not finding.site.frames[0]:
        return []
    return recording.stack_from(tuple(finding.site.frames), finding.callers)


def call_rows(stack: list[Line]) -> tuple[CallRow, ...]:
    """A line that calls itself gets one row, and the middle of a long stack is left out."""
    runs = [(line, len(list(run))) for line, run in itertools.groupby(stack)]
    rows = [
        CallRow(str(line), line.call, f"{count} times" if count > 1 else "") for line, count in runs
    ]
    if rows and rows[-1].note:  # the engine follows only so many frames
        rows[-1] = replace(rows[-1], note=f"{rows[-1].note} or more")
    if len(rows) > _INNERMOST_CALLS + _OUTERMOST_CALLS + 1:
        hidden = sum(count for _, count in runs[_INNERMOST_CALLS:-_OUTERMOST_CALLS])
        rows[_INNERMOST_CALLS:-_OUTERMOST_CALLS] = [CallRow("...", "", f"{hidden} more calls")]
    return tuple(rows)


def _signal_name(number: int) -> str:
    known = number in set(signal.Signals)
    name = signal.Signals(number).name if known else f"signal {number}"
    return f"{name} ({(signal.strsignal(number) or 'unknown').lower()})"


def _on_address(finding: Record) -> str:
    if not is_fault(finding):
        return ""
    if address_is_unknown(finding):
        return ", on an address that is misaligned, or that no process can have"
    raw = ", near where the heap was before the crash: a stored raw pointer, perhaps"
    return f", on address {finding.offset:#x}{raw if finding.expected else ''}"


def sentence(finding: Record, recording: Recording, manifest: Manifest, ate_memory: bool) -> str:
    stack = stack_at_death(finding, recording)
    where = f" at {stack[0].in_call}" if stack else ""
    if finding.reason == C.REASON_EXIT:
        what = f"exited the process, with status {finding.actual}"
    elif finding.reason == C.REASON_HANG:
        what = f"hangs{where}: it made no progress in {manifest.timeout:g} s"
    elif finding.reason == C.REASON_DEADLOCK:
        what = f"ends in a deadlock{where}: every thread waits, so it would hang for ever"
    elif finding.actual == signal.SIGKILL and ate_memory:
        what = f"used over {show_size(manifest.memory_limit)} of memory, and was killed"
    else:
        what = f"died of {_signal_name(finding.actual)}{where}{_on_address(finding)}"
    phases = _PHASES | _PHASES_OF_KINDS.get(manifest.kind, {})
    return f"{phases[finding.phase]} {what}."
