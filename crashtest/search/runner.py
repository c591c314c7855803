"""Decides which faults and properties to check for a target, and runs a search for each fault.

`crashtest run`, `crashtest compare` and the pytest fixture all start here.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import BROKEN, BY_INTERRUPT, HELD, UNCHECKED, Result
from crashtest.base.vocabulary import COMPARED_FAULTS, FAULTS, PROPERTIES, choose_all
from crashtest.building.build import build_target, cores
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search import saved_seeds
from crashtest.search.campaign import Campaign, Question
from crashtest.search.corpus import Corpus
from crashtest.search.coverage import Meter
from crashtest.search.failures import NOBODY, Listener
from crashtest.search.leads import Lead
from crashtest.search.replay import request_for
from crashtest.search.seed import Seed, decode
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Request

Status = Callable[[str], None]


def questions(
    manifest: Manifest, faults: Sequence[str], properties: Sequence[str], everything: bool = False
) -> list[Question]:
    """What to check under each fault.

    A fault or property that the user names counts as promised. With `everything`, what is not
    promised is checked too, but cannot fail the run.
    """
    asked_faults = choose_all("fault", faults, FAULTS)
    asked = choose_all("property", properties, PROPERTIES)
    listed = []
    for fault in asked_faults or dict.fromkeys((*COMPARED_FAULTS * everything, *manifest.promises)):
        promised = manifest.promises.get(fault, ())
        required = (asked or promised or PROPERTIES) if promised or asked_faults else ()
        checked = asked or (PROPERTIES if everything else required)
        listed.append(
            Question(fault, checked, required, is_as_promised=bool(required and not asked))
        )
    if not listed:
        raise CannotTestError(f"nothing to check: {manifest.name} makes no promise. Add --fault.")
    return listed


@contextlib.contextmanager
def open_pool(
    manifest: Manifest, jobs: int | None, status: Status, with_coverage: bool = False
) -> Iterator[Pool]:
    status(f"{manifest.name}: building")
    with contextlib.closing(Pool(build_target(manifest, with_coverage), jobs or cores())) as pool:
        if (
            pool.features & C.FEATURE_MORE_LIBRARIES
        ):  # so that translating takes no time of a search
            pool.ask(Request("restart", (), task=C.TASK_RECORD))
        yield pool


class _Searches:
    """The campaigns of one target. Each tries the failures of all the others, earlier or later."""

    def __init__(self, pool: Pool, saved: list[Lead], corpus: Corpus | None, meter: Meter) -> None:
        self._corpus = corpus
        self._meter = meter
        self._manifest = pool.build.manifest
        self._saved = saved
        self._campaigns: list[Campaign] = []
        self._leads: dict[tuple[str, str], Lead] = {}  # by fault and property
        self._add_coverage: dict[Campaign, Callable[[Result], Result]] = {}
        self._is_exchanged = True  # each campaign has tried all the failures that are known

    def _collect(self, campaign: Campaign) -> None:
        """Make a lead of a campaign's first new failure of each property."""
        fault = campaign.question.fault
        origin = f"one found under {fault}"
        for failure in campaign.failures():
            name, violation = failure.case.found.property, failure.violation
            if failure.is_known or (fault, name) in self._leads:
                continue
            lead = Lead(failure.case.replay_request(), name, origin, shrunk=False)
            if violation:
                lead = Lead(request_for(decode(violation.seed), self._manifest), name, origin)
            self._leads[fault, name] = lead

    def _exchange(self) -> None:
        """Trying a lead can bring a new failure, so go on until none does."""
        known = 0
        while known < len(self._leads):
            known = len(self._leads)
            for campaign in self._campaigns:
                for lead in list(self._leads.values()):
                    campaign.follow(lead)
                self._collect(campaign)

    def results(self) -> list[Result]:
        """If the run was cut off, a failure may not have been tried under the other faults. Their
        properties then cannot be held."""
        results = [
            self._add_coverage.get(each, lambda same: same)(each.result())
            for each in self._campaigns
        ]
        if self._is_exchanged or not any(result.new_violations() for result in results):
            return results
        return [_in_doubt(result) for result in results]

    def run(self, campaign: Campaign) -> None:
        self._campaigns.append(campaign)
        self._is_exchanged = False
        try:
            for lead in self._saved:
                campaign.follow(lead)
            self._add_coverage[campaign] = self._meter.search_and_measure(campaign)
        except KeyboardInterrupt:
            campaign.tally.stopped_by = BY_INTERRUPT
            raise
        except CannotTestError:
            if not campaign.failures():
                self._campaigns.pop()
                self._is_exchanged = True
            raise
        finally:
            for failure in campaign.failures():
                if self._corpus and failure.violation and not failure.is_known:
                    self._corpus.save_failure(failure.violation.seed)
        self._collect(campaign)
        self._exchange()
        self._is_exchanged = True


def _in_doubt(result: Result) -> Result:
    verdicts = {name: UNCHECKED if was == HELD else was for name, was in result.properties.items()}
    return replace(result, properties=verdicts, exhaustive=False, never_ran=None)


def _with_unfound(manifest: Manifest, results: list[Result]) -> Result:
    """The last result, with a note for each known failure that none of them has."""
    found = {violation.id for result in results for violation in result.violations}
    notes = [
        f"The known failure {word} was not found in what this run checked. If it is fixed, take "
        "it out of the manifest."
        for word in manifest.known
        if word not in found
    ]
    return replace(results[-1], notes=(*results[-1].notes, *notes))


def run_target(
    manifest: Manifest,
    asked: list[Question],
    options: Options,
    listener: Listener = NOBODY,
    more_seeds: Sequence[Seed] = (),
) -> Iterator[Result]:
    """Yield a result for each question, in order. The manifest's seeds and `more_seeds` go first.

    A failure under a later fault can overturn "held" under an earlier one. So a result waits for
    the last fault, unless all its properties are broken. `listener` hears of each failure at once.
    After an interrupt or an error, what is known is yielded before that is raised.
    """
    seeds = [*saved_seeds.of_manifest(manifest), *more_seeds]
    with open_pool(manifest, options.jobs, listener.status, options.coverage) as pool:
        meter = Meter(pool)
        listener.status(f"{manifest.name}: replaying saved seeds")
        saved = list(saved_seeds.leads_from(pool, seeds))
        corpus = Corpus(options.corpus, manifest) if options.corpus else None
        for seed in corpus.failures() if corpus else ():
            leads = list(saved_seeds.leads_from(pool, [seed]))
            saved += leads
            if corpus and (not leads or leads[0].stale):
                corpus.retire_failure(seed)  # if it fails again, it is saved anew
        searches = _Searches(pool, saved, corpus, meter)
        results: list[Result] = []
        yielded = 0
        try:
            for question in asked:
                searches.run(Campaign(pool, question, options, listener))
                results = searches.results()
                for result in itertools.takewhile(_is_final, results[yielded : len(asked) - 1]):
                    yielded += 1
                    yield result
        except CannotTestError:
            with contextlib.suppress(CannotTestError):
                results = searches.results()
            yield from results[yielded:]
            raise
        except KeyboardInterrupt:
            yield from searches.results()[yielded:]
            raise
        yield from [*results[:-1], _with_unfound(manifest, results)][yielded:]


def _is_final(result: Result) -> bool:
    return set(result.with_verdict(BROKEN)) == result.properties.keys()
