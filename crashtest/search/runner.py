"""Decides which faults and properties to check for a target, and runs a search for each fault.

`crashtest run`, `crashtest compare` and the pytest fixture all start here.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence

from crashtest.base.errors import CannotTestError
from crashtest.base.results import BROKEN, Result, Violation
from crashtest.base.vocabulary import FAULTS, PROPERTIES, choose_all
from crashtest.building.build import build_target, cores
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search import coverage, saved_seeds
from crashtest.search.campaign import Campaign, Question
from crashtest.search.corpus import Corpus
from crashtest.search.leads import Lead
from crashtest.search.replay import request_for
from crashtest.search.seed import Seed, decode
from crashtest.workers.pool import Pool

Status = Callable[[str], None]
Announce = Callable[[Violation], None]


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
    for fault in asked_faults or (FAULTS if everything else tuple(manifest.promises)):
        promised = manifest.promises.get(fault, ())
        required = (asked or promised or PROPERTIES) if promised or asked_faults else ()
        listed.append(Question(fault, asked or (PROPERTIES if everything else required), required))
    if not listed:
        raise CannotTestError(f"nothing to check: {manifest.name} makes no promise. Add --fault.")
    return listed


@contextlib.contextmanager
def open_pool(manifest: Manifest, jobs: int | None, status: Status) -> Iterator[Pool]:
    status(f"{manifest.name}: building")
    with contextlib.closing(Pool(build_target(manifest), jobs or cores())) as pool:
        yield pool


class _Searches:
    """The campaigns of one target. Each tries the failures of all the others, earlier or later."""

    def __init__(
        self, pool: Pool, saved: list[Lead], announce: Announce, corpus: Corpus | None
    ) -> None:
        self._corpus = corpus
        self._manifest = pool.build.manifest
        self._saved = saved
        self._announce = announce
        self._campaigns: list[Campaign] = []
        self._leads: dict[tuple[str, str], Lead] = {}  # by fault and property
        self._add_coverage: dict[Campaign, Callable[[Result], Result]] = {}
        self.is_exchanging = False  # a failure is known that the earlier results have not tried

    def _collect(self, campaign: Campaign) -> None:
        """Announce a campaign's new failures, and make leads of them."""
        fault = campaign.question.fault
        origin = f"one found under {fault}"
        for violation in campaign.violations():
            if (fault, violation.property) not in self._leads:
                self._announce(violation)
                if self._corpus:
                    self._corpus.save_failure(violation.seed)
                request = request_for(decode(violation.seed), self._manifest)
                self._leads[fault, violation.property] = Lead(request, violation.property, origin)
        for case in campaign.cases():
            lead = Lead(case.replay_request(), case.found.property, origin, shrunk=False)
            self._leads.setdefault((fault, lead.property), lead)

    def _exchange(self) -> None:
        """Trying a lead can bring a new failure, so go on until none does."""
        known = 0
        while known < len(self._leads):
            known = len(self._leads)
            for campaign in self._campaigns:
                for lead in list(self._leads.values()):
                    campaign.follow(lead)
                self._collect(campaign)

    def _result(self, campaign: Campaign) -> Result:
        add_coverage = self._add_coverage.get(campaign)
        return add_coverage(campaign.result()) if add_coverage else campaign.result()

    def run(self, campaign: Campaign, with_coverage: bool, status: Status) -> list[Result]:
        """Run one more campaign, and return the results of all so far."""
        campaign.require_testable()
        for lead in self._saved:
            campaign.follow(lead)
        if with_coverage:
            self._add_coverage[campaign] = coverage.search_and_measure(campaign, status)
        else:
            campaign.search()
        self._campaigns.append(campaign)
        self.is_exchanging = bool(list(campaign.cases()))
        self._collect(campaign)
        self._exchange()
        results = [self._result(each) for each in self._campaigns]
        self.is_exchanging = False
        return results


def _progress(status: Status, name: str, doing: str, workloads: int, states: int) -> None:
    status(f"{name}: {doing}, {workloads:,} workloads, {states:,} states")


def run_target(
    manifest: Manifest,
    asked: list[Question],
    options: Options,
    status: Status = lambda _: None,
    announce: Announce = lambda _: None,
    more_seeds: Sequence[Seed] = (),
) -> Iterator[Result]:
    """Yield a result for each question, in order. The manifest's seeds and `more_seeds` go first.

    A failure under a later fault can overturn "held" under an earlier one. So a result waits for
    the last fault, unless all its properties are broken. `announce` gets each failure at once.
    """
    seeds = [*saved_seeds.of_manifest(manifest), *more_seeds]
    with open_pool(manifest, options.jobs, status) as pool:
        status(f"{manifest.name}: replaying saved seeds")
        saved = list(saved_seeds.leads_from(pool, seeds))
        corpus = Corpus(options.corpus, manifest) if options.corpus else None
        for seed in corpus.failures() if corpus else ():
            leads = list(saved_seeds.leads_from(pool, [seed]))
            saved += leads
            if corpus and (not leads or leads[0].stale):
                corpus.retire_failure(seed)  # if it fails again, it is saved anew
        searches = _Searches(pool, saved, announce, corpus)
        waiting: list[Result] = []
        yielded = 0
        try:
            for question in asked:
                name = f"{manifest.name} under {question.fault}"
                progress = functools.partial(_progress, status, name)
                campaign = Campaign(pool, question, options, progress)
                waiting = searches.run(campaign, options.coverage, status)[yielded:]
                while waiting and set(waiting[0].properties.values()) == {BROKEN}:
                    yielded += 1
                    yield waiting.pop(0)
        except (CannotTestError, KeyboardInterrupt):
            if not searches.is_exchanging:
                yield from waiting  # no later fault will have its say
            raise
        yield from waiting
