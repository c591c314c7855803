"""Formats results as plain text: each failure's report, the summaries and the warnings."""

import textwrap
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace

from crashtest.base.errors import printable
from crashtest.base.results import (
    BROKEN,
    BY_FAILURE,
    BY_INTERRUPT,
    BY_SECONDS,
    HELD,
    REFUSED,
    UNCHECKED,
    Mutant,
    Result,
    StoryLine,
    TraceWarning,
    Violation,
)
from crashtest.output.coverage_report import never_ran_lines

_MOST_STORY_LINES = 60
_MOST_OUTPUT_LINES = 8
_MOST_WARNINGS = 6
_WIDTH = 100
_WASTE = {
    "clean-flush": "a flush of a clean line",
    "idle-fence": "a fence with nothing to order",
    "stray-flush": "a flush outside the heap",
}


def _columns(rows: Sequence[Sequence[str]], indent: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        indent
        + "  ".join(
            cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width
        ).rstrip()
        for row in rows
    ]


def _paragraph(text: str, first: str = "  ", rest: str = "  ") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _story(lines: Sequence[StoryLine]) -> list[str]:
    if len(lines) > _MOST_STORY_LINES:
        half = _MOST_STORY_LINES // 2
        gap = StoryLine(None, None, f"... {len(lines) - 2 * half:,} more lines", "")
        lines = [*lines[:half], gap, *lines[-half:]]
    digits = max(len(str(line.step or "")) for line in lines)
    rows = [
        (
            str(line.step or "").rjust(digits),
            "" if line.thread is None else f"thread {line.thread}",
            line.text,
            f"  <- {line.note}" if line.note else "",
        )
        for line in lines
    ]
    return _columns(rows, "    ")


def format_violation(violation: Violation, heading: str = "FAILED") -> str:
    shrunk = violation.original_steps > violation.steps
    title = (
        f"  Workload, shrunk from {violation.original_steps:,} steps" if shrunk else "  Workload"
    )
    stores = [
        (row.role.ljust(6), row.site, row.function, row.place, row.change, row.why)
        for row in violation.stores
    ]
    calls = _columns([(row.site, row.function, row.note) for row in violation.stack], "    ")
    accesses = [
        (row.role, row.site, row.function, row.place, row.value, row.origin)
        for row in violation.accesses
    ]
    stops = [(row.role, row.who, row.site, row.call, row.why) for row in violation.stops]
    said = violation.output.strip().splitlines()[-_MOST_OUTPUT_LINES:]
    sections = [
        [
            f'{heading}  {violation.target}: "{violation.property}" is broken under '
            f"{violation.fault}"
        ],
        [_paragraph(violation.cause)],
        ["  Call stack, innermost first", *calls] if calls else [],
        [title, *_story(violation.story)],
        _columns(stops, "  "),
        _columns(stores, "  "),
        ["  Last accesses to the heap, oldest first"] * bool(accesses) + _columns(accesses, "    "),
        [_paragraph(note, "  Note    ", " " * 10) for note in violation.notes],
        [f"  {'Output' if not index else '':8}{line}" for index, line in enumerate(said)],
        [f"  Id      {violation.id}"] * bool(violation.id) + [f"  Replay  {violation.command}"],
    ]
    return printable("\n\n".join("\n".join(section) for section in sections if section))


def _headline(violation: Violation) -> str:
    return f'{violation.target}: "{violation.property}" is broken under {violation.fault}'


def format_found(violation: Violation) -> str:
    """What is told at once, before shrinking."""
    return printable(f"found   {_headline(violation)}. Until it is shrunk: {violation.command}")


class FailureFormatter:
    """Shows each cause in full once. A known failure, or one of a cause that was shown, is
    brief."""

    def __init__(self) -> None:
        self._shown: set[tuple[str, str]] = set()

    def __call__(self, violation: Violation) -> str:
        key = (violation.target, violation.id)
        if violation.known:
            lines = [f"known   {_headline(violation)} ({violation.id})"]
            lines += [_paragraph(violation.why_known, *[" " * 8] * 2)] * (key not in self._shown)
        elif violation.id and key in self._shown:
            lines = [f"FAILED  {_headline(violation)}, by the same cause ({violation.id})"]
            lines.append(f"  Replay  {violation.command}")
        else:
            lines = [format_violation(violation)]
        self._shown.add(key)
        return printable("\n".join(filter(None, lines)))


def _newly_broken(result: Result) -> list[str]:
    broken = (name for name, verdict in result.properties.items() if verdict == BROKEN)
    return [name for name in broken if not result.is_known_broken(name)]


def reach_of(result: Result) -> str:
    return (
        "exhaustive"
        if result.exhaustive
        else "stopped early"
        if result.stopped_by == BY_INTERRUPT or _newly_broken(result)
        else "sampled"
    )


def ending_of(result: Result) -> str:
    """How many workloads ran, and what cut them short if anything did. It fits a table's cell."""
    planned = result.planned_workloads
    count = f"{result.workloads:,}"
    count += f" of {planned:,}" if planned and planned != result.workloads else ""
    why = {BY_SECONDS: ", time ran out", BY_FAILURE: ", failed", BY_INTERRUPT: ", interrupted"}
    return count + why.get(result.stopped_by, "")


def clipped_lines(results: Iterable[Result]) -> list[str]:
    """What was clipped or ignored, once for each target, to go under a table."""
    lines = (f"{result.target}: {note}" for result in results for note in result.clipped)
    return list(dict.fromkeys(map(printable, lines)))


def coverage_of(result: Result) -> str:
    states = f"{result.states_checked:,} state{'s' * (result.states_checked != 1)}"
    workloads = f"{result.workloads:,} workload{'s' * (result.workloads != 1)}"
    if not result.workloads:
        workloads = "the survey"
    return f"{states} of {workloads} in {result.seconds:.1f} s, {reach_of(result)}"


def format_summary(result: Result, told: Container[str] = ()) -> str:
    """The notes in `told` are left out."""
    verdicts = []
    for verdict in (BROKEN, REFUSED, UNCHECKED, HELD):
        names = [
            name + " (known)" * result.is_known_broken(name)
            for name, found in result.properties.items()
            if found == verdict
        ]
        verdicts += [f"{verdict}: {', '.join(names)}"] if names else []
    word = "ok" if result.is_pass() else "FAILED" if result.with_verdict(BROKEN) else "UNKNOWN"
    lines = [f"{word:7} {result.target} under {result.fault}: {coverage_of(result)}"]
    notes = [note for note in result.notes if note not in told]
    if result.never_ran:
        notes += never_ran_lines(result.never_ran)
    unpromised = [name for name in result.with_verdict(BROKEN) if name not in result.promised]
    asked = [f"Asked for, but not promised by the manifest: {', '.join(unpromised)}."] * bool(
        unpromised
    )
    lines += [f"        {line}" for line in ("; ".join(verdicts), *asked, *notes)]
    return printable("\n".join(lines))


def format_result(result: Result, formatter: FailureFormatter | None = None) -> str:
    failures = map(formatter or FailureFormatter(), result.violations)
    return "\n\n".join([*failures, format_summary(result)])


def describe_warning(warning: TraceWarning) -> str:
    place = f"{warning.site} in {warning.function}" if warning.function else warning.site
    return f"{_WASTE[warning.kind]} at {place}: {warning.count:,} of {warning.total:,} times"


def merged_warnings(results: Iterable[Result]) -> list[TraceWarning]:
    """Those of one target's results, added up, with the likeliest bugs first."""
    merged: dict[tuple[str, str], TraceWarning] = {}
    for warning in (warning for result in results for warning in result.warnings):
        old = merged.get((warning.kind, warning.site), replace(warning, count=0, total=0))
        merged[warning.kind, warning.site] = replace(
            old, count=old.count + warning.count, total=old.total + warning.total
        )
    return sorted(
        merged.values(), key=lambda warning: (warning.kind != "stray-flush", -warning.count)
    )


def format_warnings(results: Sequence[Result]) -> str:
    warnings = merged_warnings(results)
    lines = [describe_warning(warning) for warning in warnings[:_MOST_WARNINGS]]
    lines += [f"and {len(warnings) - len(lines)} more, which --json lists"] * (
        len(warnings) > len(lines)
    )
    return printable("\n".join(f"warning {results[0].target}: {line}" for line in lines))


def format_mutant(mutant: Mutant) -> str:
    how = f"{mutant.property} under {mutant.fault}  {mutant.seed}" if mutant.seed else ""
    line = f"{mutant.verdict:13}  {mutant.kind}  {mutant.site:20}  {mutant.function:24}  {how}"
    return printable(line.rstrip())


def why_unchecked(results: Iterable[Result]) -> str:
    parts = [
        f"{', '.join(result.with_verdict(UNCHECKED))} of {result.target} under {result.fault}"
        for result in results
        if result.with_verdict(UNCHECKED)
    ]
    return f"could not judge {'; '.join(parts)}" if parts else "nothing was checked"
