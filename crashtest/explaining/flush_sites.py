"""Finds the source lines that flush or fence, and the workloads that reached each."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from crashtest.base.records import C
from crashtest.building import translations
from crashtest.explaining.call_path_counts import SiteUses, Use
from crashtest.explaining.persist_helpers import PERSISTING, Helpers
from crashtest.explaining.source_lines import Line, has_lines, is_system_library
from crashtest.workers.protocol import Frames

_FENCE_BIT = 1 << 63  # marks a call path as a fence's; see struct request in records.h


@dataclass
class Site:
    paths: set[Frames] = field(default_factory=set)
    workloads: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))  # by fault


class _Code:
    """What the libraries that have source lines hold, by frame, whether it ran or not."""

    def __init__(self, modules: tuple[str, ...]) -> None:
        self.events: list[tuple[int, int]] = []  # a kind of event, and where
        self.callers: dict[int, list[int]] = defaultdict(list)  # by function
        self.function_at: dict[int, int] = {}
        for number, module in enumerate(modules, 1):
            library = Path(module)
            is_users = library.is_file() and not is_system_library(module)
            if translations.IS_POSSIBLE and is_users and has_lines(library):
                self._add(number << C.LOCATION_BITS, library)

    def _add(self, base: int, library: Path) -> None:
        for use in translations.contents_of(library).uses:
            self.function_at[base + use.frame] = base + use.function
            if use.event:
                self.events.append((use.event, base + use.frame))
            elif use.callee:
                self.callers[base + use.callee].append(base + use.frame)


class Sites:
    """Finds every source line that flushes or fences, both in what ran and in the built code.

    A line inside a persist helper, a wrapper such as persist(), is replaced by the lines that call
    it.
    """

    def __init__(self, uses: dict[str, SiteUses]) -> None:
        self._resolver = next(iter(uses.values()))
        self._ran = {fault: of_fault.workloads() for fault, of_fault in uses.items()}
        self._code = _Code(self._resolver.modules)
        ran = [use for of_fault in self._ran.values() for use in of_fault]
        built = [(kind, (frame,)) for kind, frame in self._code.events]
        self._stacks = self._resolver.stacks([*ran, *built])
        # A store in a function that never ran may be to the heap. For a function that did run,
        # the trace shows whether it stores there, so its other stores are ignored.
        known = {line.function for use in ran for line in self._stacks[use]}
        for use in set(built) - set(ran):
            if use[0] == C.EVENT_STORE:
                self._stacks[use] = [
                    line for line in self._stacks[use] if line.function not in known
                ]
        self._helpers = self._follow_helpers()

    def _follow_helpers(self) -> Helpers:
        """Lengthen the paths that lie wholly in helpers, until each reaches a caller."""
        while True:
            helpers = Helpers((kind, stack) for (kind, _), stack in self._stacks.items())
            longer = {
                (kind, (*frames, caller))
                for (kind, frames), stack in self._stacks.items()
                if kind in PERSISTING and all(line in helpers for line in stack)
                for caller in self._code.callers.get(self._code.function_at.get(frames[-1], 0), ())
                if len(frames) < C.SITE_DEPTH
            } - self._stacks.keys()
            if not longer:
                return helpers
            self._stacks |= self._resolver.stacks(longer)

    def _shortest_path(self, use: Use) -> Frames:
        """As much of the path as it takes to reach the site."""
        kind, frames = use
        site = self._helpers.caller(self._stacks[use])
        shorter = ((kind, frames[:depth]) for depth in range(1, len(frames)))
        return next(
            (path for kind, path in shorter if site in self._stacks.get((kind, path), ())), frames
        )

    def find(self) -> dict[tuple[Line, str], Site]:
        sites: dict[tuple[Line, str], Site] = defaultdict(Site)
        for use, stack in self._stacks.items():
            ran = {fault: of_fault[use] for fault, of_fault in self._ran.items() if use in of_fault}
            if use[0] in PERSISTING and (ran or not all(line in self._helpers for line in stack)):
                is_fence = use[0] == C.EVENT_FENCE
                site = sites[self._helpers.caller(stack), "fence" if is_fence else "flush"]
                first, *rest = self._shortest_path(use)
                site.paths.add((first | _FENCE_BIT * is_fence, *rest))
                for fault, workloads in ran.items():
                    site.workloads[fault].update(workloads)
        return dict(
            sorted(
                sites.items(),
                key=lambda item: (item[0][0].path, item[0][0].number, item[0][1] == "fence"),
            )
        )
