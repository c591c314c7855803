"""Tells libpmemobj's own bug, which targets/pmemobj/README.md describes, from any other failure."""

import functools
import re
import tomllib

from crashtest.base.directories import SEEDS
from crashtest.building.build import build_target
from crashtest.search.checkouts import target_of
from crashtest.search.replay import replay
from crashtest.search.seed import decode

STALE_FOOTERS = tomllib.loads((SEEDS / "pmemobj.toml").read_text())["library-bug"]
CALLS_COMPARED = 2  # the search for a chunk's neighbour, and the merging that asks for it


@functools.cache
def violations_of(word):
    seed = decode(word)
    return replay(build_target(target_of(seed)), seed).violations


def death_of(violation):
    """Where it died of SIGSEGV, if it did so after a crash inside the library."""
    crashed = any(re.search(r" here, .* at libpmemobj", line.note) for line in violation.story)
    if crashed and "died of SIGSEGV" in violation.cause:
        return tuple(row.site for row in violation.stack[:CALLS_COMPARED])
    return ()


def is_as_saved(death):
    saved = (each for entry in STALE_FOOTERS for each in violations_of(entry["seed"]))
    return bool(death) and death in map(death_of, saved)


def is_all_that_failed(report):
    """Whether each failure in a report dies just where the saved seeds do, with this library."""
    seeds = re.findall(r"crashtest replay (ct1-\S+)", report)
    found = [violations_of(word) for word in seeds]
    if not found or not all(found):
        return False
    return all(is_as_saved(death_of(each)) for violations in found for each in violations)
