"""Finds the lines, flushes and fences that a search never ran, for `--coverage`.

Counters change the code that the compiler makes, and so could change a verdict or a seed. So the
search runs on the usual build, and its requests are written down. They are then sent again to a
build with gcov's counters, whose replies are ignored. The flushes and fences are those that
`crashtest mutate` would drop.
"""

import contextlib
import itertools
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from crashtest.base.coverage import Coverage, Flush
from crashtest.base.directories import NATIVE
from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.results import Result
from crashtest.building import gcov
from crashtest.building.build import Build, build_target
from crashtest.building.compiler import find_compiler
from crashtest.explaining.flush_sites import Sites
from crashtest.explaining.source_lines import is_system_header
from crashtest.search.campaign import Campaign
from crashtest.workers.pool import Pool
from crashtest.workers.protocol import Reply, Request

_BATCH_REQUESTS = 256
# gcov derives most counts from a few, and gets them wrong for a process that dies in mid-function.
_KILLS = C.OPTION_REAL_KILLS | C.OPTION_TIMED_KILLS
_SYSTEM_LIBRARIES = ("atomic", "c", "dl", "m", "pmem", "pthread", "rt", "stdc++")


def _written_down(log: IO[bytes]) -> Iterator[Request]:
    log.seek(0)
    with contextlib.suppress(EOFError):
        while True:
            yield pickle.load(log)


def _count_lines(
    pool: Pool, requests: Iterator[Request], status: Callable[[str], None]
) -> gcov.LineCounts:
    manifest = pool.build.manifest
    program = gcov.find(find_compiler(manifest.compiler))
    if pool.features & C.FEATURE_EAGER:
        raise CannotTestError("the target's constructors open the heap or start threads")
    status(f"{manifest.name}: building with counters")
    build = build_target(manifest, counters=True)
    with tempfile.TemporaryDirectory(prefix="crashtest-") as folder:
        manifest = replace(manifest, env={**manifest.env, **gcov.environment(Path(folder))})
        status(f"{manifest.name}: measuring coverage")
        # A worker writes its counters as it ends.
        with contextlib.closing(Pool(replace(build, manifest=manifest), pool.jobs)) as counting:
            while batch := list(map(counting.submit, itertools.islice(requests, _BATCH_REQUESTS))):
                for future in batch:
                    future.result()
        return gcov.line_counts(program, build.gcov_notes, Path(folder))


def _coverage(campaign: Campaign, counts: gcov.LineCounts) -> Coverage:
    lines = {
        path: of_file
        for path, of_file in counts.by_path.items()
        if not is_system_header(path) and not Path(path).is_relative_to(NATIVE)
    }
    flushes: dict[Flush, bool] = defaultdict(bool)
    for (line, kind), site in Sites({campaign.question.fault: campaign.uses}).find().items():
        if line.path in lines:
            # Most recoveries leave no trace, so only the counters know of their flushes.
            ran = bool(site.workloads) or (line.path, line.number) in counts.wholly_run
            flushes[Flush(line.path, line.number, kind)] |= ran
    return Coverage(str(campaign.pool.build.manifest.path.parent), lines, dict(flushes))


def _left_out(build: Build) -> list[str]:
    names = [
        library.name if isinstance(library, Path) else f"lib{library}"
        for library in build.manifest.libs
        if library not in _SYSTEM_LIBRARIES
    ]
    note = (
        "Coverage counts only the manifest's sources, and cannot be measured in prebuilt code: "
        f"{', '.join(names)}."
    )
    return [note] if names else []


def search_and_measure(
    campaign: Campaign, status: Callable[[str], None]
) -> Callable[[Result], Result]:
    """Run the campaign's search, and return a function that adds the coverage to its result.

    If coverage cannot be measured, the function adds a note that says why.
    """
    pool = campaign.pool
    with tempfile.TemporaryFile() as log:

        def write_down(request: Request, reply: Reply) -> None:
            cut_short = reply.record.caveats & C.CAVEAT_DEADLINE
            seconds = request.deadline_seconds if cut_short else 0
            again = replace(request, options=request.options & ~_KILLS, deadline_seconds=seconds)
            log.write(pickle.dumps(again))

        pool.listener = write_down
        try:
            campaign.search()
        finally:
            pool.listener = None
        try:
            counts = _count_lines(pool, _written_down(log), status)
        except CannotTestError as error:
            note = f"Coverage was not measured: {str(error).rstrip('.')}."
            return lambda result: result.with_clipped([note])
    coverage = _coverage(campaign, counts)
    return lambda result: replace(result, coverage=coverage).with_clipped(_left_out(pool.build))
