"""Finds the lines, flushes and fences that a search never ran, for `--coverage`.

The target's translation then has a tally for each block of its code, to which every process of the
run adds. The flushes and fences are those that `crashtest mutate` would drop.
"""

import array
import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from crashtest.base.coverage import Coverage, Flush
from crashtest.base.directories import NATIVE
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.building import translations
from crashtest.building.build import Build
from crashtest.explaining.flush_sites import Sites
from crashtest.explaining.source_lines import Line, has_lines, is_system_library, lines_at
from crashtest.search.campaign import Campaign

Tallies = dict[Path, list[int]]  # by library
_IMPOSSIBLE = "Coverage was not measured: it needs an x86-64 processor."


class _Blocks:
    """A library's blocks, in the order of their tallies."""

    def __init__(self, library: Path) -> None:
        from crashtest.building.translating.inventory import tallied_in

        blocks = tallied_in(library.read_bytes())
        self.number_at = {at: number for number, block in enumerate(blocks) for at in block}
        addresses = list(self.number_at)
        self.lines: list[set[Line]] = [set() for _ in blocks]
        stacks = lines_at(str(library), [address + 1 for address in addresses])
        for address, stack in zip(addresses, stacks, strict=True):
            self.lines[self.number_at[address]].update(filter(_is_users, stack))

    def number_before(self, frame_offset: int) -> int:
        """That of the instruction which has the byte before an address."""
        starts = (frame_offset - back for back in itertools.count(1))
        return self.number_at[next(filter(self.number_at.__contains__, starts))]


def _is_users(line: Line) -> bool:
    return bool(line.number) and not line.is_system and not Path(line.path).is_relative_to(NATIVE)


class Meter:
    """Make it once the target is loaded. What its constructors ran then counts for every search."""

    def __init__(self, build: Build) -> None:
        self._build = build
        self._at_start = self._read()
        self._blocks_of = functools.cache(_Blocks)

    def _read(self) -> Tallies:
        folder, found = self._build.translations.tallies, {}
        assert folder
        for library, translated in self._build.translations.by_library().items():
            file = folder / str(translated.inode)
            if file.exists() and not is_system_library(str(library)):
                found[library.resolve()] = list(array.array("Q", file.read_bytes()))
        return found

    def _since(self, before: Tallies) -> Tallies:
        return {
            library: [
                now - earlier + first
                for now, earlier, first in itertools.zip_longest(
                    tallies, before.get(library, ()), self._at_start.get(library, ()), fillvalue=0
                )
            ]
            for library, tallies in self._read().items()
        }

    def _coverage(self, campaign: Campaign, tallies: Tallies) -> Coverage:
        lines: dict[str, Counter[int]] = defaultdict(Counter)
        for library, counts in tallies.items():
            for of_block, count in zip(self._blocks_of(library).lines, counts, strict=False):
                for line in of_block:
                    lines[line.path][line.number] = max(lines[line.path][line.number], count)
        modules = [Path(module).resolve() for module in campaign.uses.modules]

        def has_run(frame: int) -> bool:
            number, offset = divmod(frame % (1 << 63), 1 << C.LOCATION_BITS)
            library = modules[number - 1]
            return bool(tallies[library][self._blocks_of(library).number_before(offset)])

        flushes: dict[Flush, bool] = defaultdict(bool)
        for (line, kind), site in Sites({campaign.question.fault: campaign.uses}).find().items():
            if line.path in lines:
                # Most recoveries leave no trace, so only the tallies know of their flushes.
                ran = bool(site.workloads) or any(all(map(has_run, path)) for path in site.paths)
                flushes[Flush(line.path, line.number, kind)] |= ran
        return Coverage(str(self._build.manifest.path.parent), dict(lines), dict(flushes))

    def search_and_measure(self, campaign: Campaign) -> Callable[[Result], Result]:
        """Run the campaign's search, and return a function that adds the coverage to its result."""
        before = self._read()
        campaign.search()
        if not translations.IS_POSSIBLE:
            return lambda result: result.with_clipped([_IMPOSSIBLE])
        tallies = self._since(before)
        coverage = self._coverage(campaign, {k: v for k, v in tallies.items() if has_lines(k)})
        own = self._build.library.resolve()
        names = [each.name for each in tallies if not has_lines(each) and each != own]
        note = f"Coverage leaves out what has no debugging information: {', '.join(names)}."
        return lambda result: replace(result, coverage=coverage).with_clipped(
            [note] if names else []
        )
