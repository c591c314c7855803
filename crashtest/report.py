"""Results as plain text."""

import textwrap
from collections.abc import Iterable, Sequence

from crashtest.errors import printable
from crashtest.results import BROKEN, HELD, UNCHECKED, Result, StoryLine, Violation

_MOST_STORY_LINES = 60
_MOST_OUTPUT_LINES = 8
_WIDTH = 100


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
    said = violation.output.strip().splitlines()[-_MOST_OUTPUT_LINES:]
    sections = [
        [
            f'{heading}  {violation.target}: "{violation.property}" is broken under '
            f"{violation.fault}"
        ],
        [_paragraph(violation.cause)],
        [title, *_story(violation.story)],
        _columns(stores, "  "),
        [_paragraph(note, "  Note    ", " " * 10) for note in violation.notes],
        [f"  {'Output' if not index else '':8}{line}" for index, line in enumerate(said)],
        [f"  Replay  crashtest replay {violation.seed}"],
    ]
    return printable("\n\n".join("\n".join(section) for section in sections if section))


def coverage_of(result: Result) -> str:
    reach = (
        "exhaustive" if result.exhaustive else "stopped early" if result.violations else "sampled"
    )
    states = f"{result.states_checked:,} state{'s' * (result.states_checked != 1)}"
    workloads = f"{result.workloads:,} workload{'s' * (result.workloads != 1)}"
    return f"{states} of {workloads} in {result.seconds:.1f} s, {reach}"


def format_summary(result: Result) -> str:
    verdicts = []
    for verdict in (BROKEN, UNCHECKED, HELD):
        names = [name for name, found in result.properties.items() if found == verdict]
        verdicts += [f"{verdict}: {', '.join(names)}"] if names else []
    word = (
        "FAILED"
        if result.with_verdict(BROKEN)
        else "UNKNOWN"
        if result.with_verdict(UNCHECKED)
        else "ok"
    )
    lines = [f"{word:7} {result.target} under {result.fault}: {coverage_of(result)}"]
    lines += [f"        {line}" for line in ("; ".join(verdicts), *result.notes)]
    return printable("\n".join(lines))


def format_result(result: Result) -> str:
    return "\n\n".join([*map(format_violation, result.violations), format_summary(result)])


def why_unchecked(results: Iterable[Result]) -> str:
    parts = [
        f"{', '.join(result.with_verdict(UNCHECKED))} of {result.target} under {result.fault}"
        for result in results
        if result.with_verdict(UNCHECKED)
    ]
    return f"could not judge {'; '.join(parts)}" if parts else "nothing was checked"
