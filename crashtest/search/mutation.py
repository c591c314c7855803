"""Tests the tests, for `crashtest mutate`: leaves out each flush and fence to see if that is
caught.

Nothing is rebuilt. The engine is given the call paths that lead to one "site", a source line that
flushes or fences, and leaves their events out of the trace. The target without that site is a
"mutant".
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import Mutant, Result, exit_status
from crashtest.building.disassembly import Code
from crashtest.building.unhooked_code import has_hooks
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.explaining.call_path_counts import SiteUses, Use
from crashtest.explaining.persist_helpers import PERSISTING, Helpers
from crashtest.explaining.source_lines import Line
from crashtest.search.campaign import Campaign, Question, conclude
from crashtest.search.diagnosis import seed_of
from crashtest.search.runner import Status, open_pool, questions
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Frames

CAUGHT, SURVIVED, NEVER_REACHED = "caught", "survived", "never reached"
_POWER_FAULTS = ("evict", "tear", "page", "kill-evict")
_FENCE_BIT = 1 << 63  # marks a call path as a fence's; see struct request in records.h


class BrokenAlreadyError(Exception):
    def __init__(self, result: Result) -> None:
        self.result = result


@dataclass
class _Site:
    paths: set[Frames] = field(default_factory=set)
    workloads: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))  # by fault


class _Sites:
    """Finds every source line that flushes or fences, both in what ran and in the built code.

    A line inside a persist helper, a wrapper such as persist(), is replaced by the lines that call
    it.
    """

    def __init__(self, uses: dict[str, SiteUses]) -> None:
        self._resolver = next(iter(uses.values()))
        self._ran = {fault: of_fault.workloads() for fault, of_fault in uses.items()}
        self._code = Code()
        for number, module in enumerate(self._resolver.modules, 1):
            if has_hooks(Path(module)):
                self._code.add_module(number, module)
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
                for caller in self._code.callers.get(self._code.function_at.get(frames[-1], ""), ())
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

    def find(self) -> dict[tuple[Line, str], _Site]:
        sites: dict[tuple[Line, str], _Site] = defaultdict(_Site)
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


def _attack(pool: Pool, question: Question, options: Options, mutant: Mutant) -> Mutant | None:
    campaign = Campaign(pool, question, options, lambda *_: None)
    campaign.search(until_first=True)
    case = campaign.first_case()
    if not case:
        return None
    steps = case.request.steps[: case.found.record.last_step]
    shorter = replace(case, request=replace(case.request, steps=steps))
    for candidate in (shorter, case):
        reply = pool.ask(candidate.replay_request())
        if reply.violations:
            seed = seed_of(pool.build.manifest, candidate, reply)
            return replace(
                mutant,
                verdict=CAUGHT,
                fault=question.fault,
                property=case.found.property,
                seed=seed,
            )
    raise CannotTestError(f"{pool.build.manifest.name} does not behave the same twice")


def mutation_questions(manifest: Manifest, faults: Sequence[str]) -> list[Question]:
    promised = [fault for fault in _POWER_FAULTS if fault in manifest.promises]
    return questions(manifest, faults or promised or ["evict"], ())


def mutants(
    manifest: Manifest, faults: Sequence[str], options: Options, status: Status
) -> Iterator[Mutant]:
    asked = mutation_questions(manifest, faults)
    with open_pool(manifest, options.jobs, status) as pool:
        uses = {}
        for question in asked:
            status(f"{manifest.name} under {question.fault}: checking it as it is")
            campaign = Campaign(pool, question, options, lambda *_: None)
            result = conclude(campaign)
            if exit_status([result]):
                raise BrokenAlreadyError(result)
            uses[question.fault] = campaign.uses
        sites = _Sites(uses).find()
        if not sites:
            raise CannotTestError(f"{manifest.name} has no flush or fence to drop")
        for number, ((line, kind), site) in enumerate(sites.items(), 1):
            status(f"{manifest.name}: mutant {number} of {len(sites)}, the {kind} at {line}")
            mutant = Mutant(
                str(line), line.call, kind, SURVIVED if site.workloads else NEVER_REACHED
            )
            dropped = tuple(sorted(site.paths))
            attacks = (
                _attack(
                    pool,
                    replace(question, dropped=dropped, only=frozenset(reached)),
                    options,
                    mutant,
                )
                for question in asked
                if (reached := site.workloads.get(question.fault))
            )
            yield next(filter(None, attacks), mutant)
