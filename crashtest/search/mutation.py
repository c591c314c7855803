"""Tests the tests, for `crashtest mutate`: leaves out each flush and fence to see if that is
caught.

Nothing is rebuilt. The engine is given the call paths that lead to one "site", a source line that
flushes or fences, and leaves their events out of the trace. The target without that site is a
"mutant".
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from crashtest.base.errors import CannotTestError
from crashtest.base.faults import TRAITS
from crashtest.base.results import Mutant, Result, exit_status
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.explaining.call_path_counts import VARIATIONS
from crashtest.explaining.flush_sites import Sites
from crashtest.search.campaign import Campaign, Question, conclude
from crashtest.search.diagnosis import seed_of
from crashtest.search.runner import Status, open_pool, questions
from crashtest.workers.pool import Pool

CAUGHT, SURVIVED, NEVER_REACHED = "caught", "survived", "never reached"


class BrokenAlreadyError(Exception):
    def __init__(self, result: Result) -> None:
        self.result = result


def _attack(pool: Pool, question: Question, options: Options, mutant: Mutant) -> Mutant | None:
    has_known = bool(pool.build.manifest.known)  # which must not count as the mutant's
    campaign = Campaign(pool, question, options, explains=has_known)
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
    promised = [fault for fault in manifest.promises if TRAITS[fault].unit_bytes]
    return questions(manifest, faults or promised or ["evict"], ())


def mutants(
    manifest: Manifest, faults: Sequence[str], options: Options, status: Status
) -> Iterator[Mutant]:
    asked = mutation_questions(manifest, faults)
    with open_pool(manifest, options.jobs, status) as pool:
        uses = {}
        for question in asked:
            status(f"{manifest.name} under {question.fault}: checking it as it is")
            campaign = Campaign(pool, question, options)
            result = conclude(campaign)
            if exit_status([result]):
                raise BrokenAlreadyError(result)
            uses[question.fault] = campaign.uses
        sites = Sites(uses).find()
        if not sites:
            raise CannotTestError(f"{manifest.name} has no flush or fence to drop")
        for number, ((line, kind), site) in enumerate(sites.items(), 1):
            status(f"{manifest.name}: mutant {number} of {len(sites)}, the {kind} at {line}")
            mutant = Mutant(
                str(line), line.call, kind, SURVIVED if site.workloads else NEVER_REACHED
            )
            dropped = tuple(sorted(site.paths))
            reached = {question: set(site.workloads.get(question.fault, ())) for question in asked}
            plans = [
                replace(question, only=frozenset(numbers - {VARIATIONS}))
                for question, numbers in reached.items()
                if numbers - {VARIATIONS}
            ]
            plans += [question for question, numbers in reached.items() if VARIATIONS in numbers]
            attacks = (
                _attack(pool, replace(plan, dropped=dropped), options, mutant) for plan in plans
            )
            yield next(filter(None, attacks), mutant)
