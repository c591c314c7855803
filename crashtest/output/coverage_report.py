"""Shows what never ran, as text and as an lcov file. A target's faults are taken together."""

import itertools
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator

from crashtest.base.coverage import Coverage, NeverRan, merge
from crashtest.base.errors import printable
from crashtest.base.results import Result

_WIDTH = 100
_INDENT = " " * 8
_MOST_NAMED = 5


def never_ran_lines(never_ran: NeverRan) -> list[str]:
    """For a summary: the first few places, each with what it does, and a count of the rest."""
    kinds: dict[tuple[str, int], set[str]] = defaultdict(set)
    for place in never_ran.places:
        kinds[place.file, place.line].add(place.kind)
    named = []
    for (file, line), found in itertools.islice(kinds.items(), _MOST_NAMED):
        kind = next(kind for kind in ("store", "flush", "fence") if kind in found)
        named.append(f"{kind} {os.path.basename(file)}:{line}")
    lines = []
    if named:
        rest = len(kinds) - len(named)
        more = f", and {rest:,} more" if rest else ""
        lines.append(f"Never ran: {', '.join(named)}{more}. See --coverage.")
    if never_ran.unknown:
        names = ", ".join(never_ran.unknown)
        lines.append(f"Without debugging information, what never ran is unknown for {names}.")
    return lines


def by_target(results: Iterable[Result]) -> Iterator[tuple[str, Coverage]]:
    for target, group in itertools.groupby(results, lambda result: result.target):
        merged = merge(result.coverage for result in group if result.coverage)
        if merged:
            yield target, merged


def headline(coverage: Coverage) -> str:
    totals = coverage.totals()
    percent = 100 * totals["lines_run"] // max(totals["lines"], 1)
    return (
        f"{totals['lines_run']:,} of {totals['lines']:,} lines ran ({percent}%), "
        f"and {totals['flushes_run']:,} of {totals['flushes']:,} flushes and fences"
    )


def missed(coverage: Coverage) -> dict[str, str]:
    """For each file's name, a text such as "lines 4-9, 31; flushes 7; fences 8"."""
    files: dict[str, dict[str, list[str]]] = defaultdict(
        lambda: {"lines": [], "flushes": [], "fences": []}
    )
    for name, stretches in coverage.missed_lines().items():
        for first, last in stretches:
            files[name]["lines"].append(str(first) if first == last else f"{first}-{last}")
    for name, line, kind in coverage.missed_flushes():
        files[name]["fences" if kind == "fence" else "flushes"].append(str(line))
    return {
        name: "; ".join(f"{what} {', '.join(places)}" for what, places in parts.items() if places)
        for name, parts in sorted(files.items())
    }


def text(results: Iterable[Result]) -> str:
    lines = []
    for target, coverage in by_target(results):
        files = missed(coverage)
        lines.append(f"coverage of {target}: {headline(coverage)}.{' Never run:' * bool(files)}")
        width = max(map(len, files), default=0)
        for name, places in files.items():
            start = f"{_INDENT}{name:{width}}  "
            wrapped = textwrap.wrap(
                places, max(_WIDTH - len(start), _WIDTH // 2), break_on_hyphens=False
            )
            lines.append(start + f"\n{' ' * len(start)}".join(wrapped))
    return printable("\n".join(lines))


def lcov(results: Iterable[Result]) -> str:
    """A record for each target and file. lcov allows only a word as the name of a test."""
    rows = []
    for target, coverage in by_target(results):
        for path, counts in sorted(coverage.lines.items()):
            rows += ["TN:" + re.sub(r"\W", "_", target, flags=re.ASCII), f"SF:{path}"]
            rows += [f"DA:{number},{count}" for number, count in sorted(counts.items())]
            rows += [f"LF:{len(counts)}", f"LH:{sum(map(bool, counts.values()))}", "end_of_record"]
    return "".join(f"{row}\n" for row in rows)
