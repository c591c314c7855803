"""Finds what a search never ran: stores, flushes and fences always, and lines for `--coverage`.

The target's translation has tallies for its blocks, to which every process of the run adds. The
flushes and fences are those that `crashtest mutate` would drop.
"""

import functools
import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from crashtest.base.coverage import Coverage, Flush, NeverRan
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.building import translations
from crashtest.building.contents import Contents, Use
from crashtest.explaining.call_path_counts import SiteUses
from crashtest.explaining.flush_sites import Sites
from crashtest.explaining.never_ran import Ranking, is_users
from crashtest.explaining.source_lines import Line, has_lines, is_system_library, lines_at
from crashtest.search.campaign import Campaign
from crashtest.workers.pool import Pool

Tallies = dict[int, list[int]]  # by the library's inode
_IMPOSSIBLE = "Coverage was not measured: it needs an x86-64 processor."


class _Measurement:
    """What one search ran of the libraries that it loaded."""

    def __init__(self, pool: Pool, fault: str, traced: SiteUses, tallies: Tallies) -> None:
        self._fault, self._traced = fault, traced
        self._folder = str(pool.build.manifest.path.parent)
        self._own = pool.build.library.resolve()
        self._modules = [Path(module).resolve() for module in traced.modules]
        self._counted: dict[Path, tuple[Contents, list[int]]] = {}
        self._without_lines: list[Path] = []
        for path, translated in pool.build.translations.by_library().items():
            library = path.resolve()
            if is_system_library(str(path)) or not library.is_file():
                continue
            if translated.inode in tallies:
                self._counted[library] = translated.contents, tallies[translated.inode]
            elif library in self._modules and not has_lines(library):
                self._without_lines.append(library)

    def _has_run(self, frame: int) -> bool:
        """What has no tally is taken to have run."""
        number, offset = divmod(frame % (1 << 63), 1 << C.LOCATION_BITS)
        if self._modules[number - 1] not in self._counted:
            return True
        contents, counts = self._counted[self._modules[number - 1]]
        return offset not in contents.tally_of or counts[contents.tally_of[offset]] > 0

    def _uses(self) -> list[Use]:
        """Those that have a tally, with the library's number in each address, as in a trace."""
        uses = []
        for number, library in enumerate(self._modules, 1):
            if library not in self._counted:
                continue
            base, (contents, _) = number << C.LOCATION_BITS, self._counted[library]
            listed = (use for use in contents.uses if use.frame in contents.tally_of)
            for frame, function, event, callee, is_private in listed:
                callee = base + callee if callee else None
                uses.append(Use(base + frame, base + function, event, callee, is_private))
        return uses

    @functools.cached_property
    def _flushes(self) -> dict[tuple[Line, str], bool]:
        """Most recoveries leave no trace, so only the tallies know of their flushes."""
        return {
            (line, kind): bool(site.workloads)
            or any(all(map(self._has_run, path)) for path in site.paths)
            for (line, kind), site in Sites({self._fault: self._traced}).find().items()
            if is_users(line)
        }

    def never_ran(self) -> NeverRan:
        places = Ranking(self._uses(), self._has_run, self._traced).places(self._flushes)
        frames = {frame for _, frames in self._traced.workloads() for frame in frames}
        touching = {self._modules[(frame >> C.LOCATION_BITS) - 1] for frame in frames}
        return NeverRan(
            tuple(each._replace(file=os.path.relpath(each.file, self._folder)) for each in places),
            tuple(self.names_without_lines(touching)),
        )

    def names_without_lines(self, among: set[Path] | None = None) -> list[str]:
        libraries = (each for each in self._without_lines if among is None or each in among)
        return list(dict.fromkeys(each.name for each in libraries if each != self._own))

    def coverage(self) -> Coverage:
        lines: dict[str, Counter[int]] = defaultdict(Counter)
        for library, (contents, counts) in self._counted.items():
            blocks = zip(contents.tallied, counts, strict=False)
            count_at = {address + 1: count for block, count in blocks for address in block}
            of_line: Counter[Line] = Counter()
            stacks = lines_at(str(library), list(count_at))
            for stack, count in zip(stacks, count_at.values(), strict=True):
                for line in stack:
                    of_line[line] = max(of_line[line], count)
            for line in filter(is_users, of_line):
                lines[line.path][line.number] = max(lines[line.path][line.number], of_line[line])
        flushes: dict[Flush, bool] = defaultdict(bool)
        for (line, kind), ran in self._flushes.items():
            if line.path in lines:
                flushes[Flush(line.path, line.number, kind)] |= ran
        return Coverage(self._folder, dict(lines), dict(flushes))


class Meter:
    """Make it once the target is loaded. What its constructors ran then counts for every search."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._at_start = pool.tallies()

    def _since(self, before: Tallies) -> Tallies:
        return {
            inode: [
                now - earlier + first
                for now, earlier, first in itertools.zip_longest(
                    tallies, before.get(inode, ()), self._at_start.get(inode, ()), fillvalue=0
                )
            ]
            for inode, tallies in self._pool.tallies().items()
        }

    def search_and_measure(self, campaign: Campaign) -> Callable[[Result], Result]:
        """Run the campaign's search, and return a function that adds what ran to its result."""
        before = self._pool.tallies()
        campaign.search()
        wants_lines = self._pool.build.translations.tallies_all
        if not translations.IS_POSSIBLE:
            return lambda result: result.with_clipped([_IMPOSSIBLE] if wants_lines else [])
        fault = campaign.question.fault
        measured = _Measurement(self._pool, fault, campaign.uses, self._since(before))
        never_ran = functools.cache(measured.never_ran)
        coverage = measured.coverage() if wants_lines else None
        names = ", ".join(measured.names_without_lines()) if wants_lines else ""
        notes = [f"Coverage leaves out what has no debugging information: {names}."]

        def add(result: Result) -> Result:
            if result.is_pass():
                result = replace(result, never_ran=never_ran())
            return replace(result, coverage=coverage).with_clipped(notes if names else [])

        return add
