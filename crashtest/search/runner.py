"""Decides which faults and properties to check for a target, and runs a search for each fault.

`crashtest run`, `crashtest compare` and the pytest fixture all start here.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from crashtest.base.errors import CannotTestError
from crashtest.base.results import Result
from crashtest.base.vocabulary import FAULTS, PROPERTIES, choose_all
from crashtest.building.build import build_target, cores
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search.campaign import Question, check
from crashtest.workers.pool import Pool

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


def run_target(
    manifest: Manifest, asked: list[Question], options: Options, status: Status = lambda _: None
) -> Iterator[Result]:
    with open_pool(manifest, options.jobs, status) as pool:
        for question in asked:

            def progress(
                doing: str, workloads: int, states: int, fault: str = question.fault
            ) -> None:
                status(
                    f"{manifest.name} under {fault}: {doing}, {workloads:,} workloads, {states:,} "
                    "states"
                )

            yield check(pool, question, options, progress)
