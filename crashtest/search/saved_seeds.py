"""Finds a target's saved seeds, and replays them to see which still fail.

A search is a sample, and may not find a rare failure twice. A saved seed keeps it from being
forgotten. A manifest lists its own under `seeds`. Those of the built-in targets are in
scenarios/seeds/, with the reason for each.
"""

import tomllib
from collections.abc import Iterable, Iterator

from crashtest.base.directories import SEEDS
from crashtest.base.errors import CannotTestError
from crashtest.config.catalog import is_built_in
from crashtest.config.manifest import Manifest
from crashtest.search.leads import Lead
from crashtest.search.replay import request_for
from crashtest.search.seed import Seed, decode
from crashtest.workers.pool import Pool


def of_built_in(manifest: Manifest) -> list[Seed]:
    if not is_built_in(manifest):
        return []
    files = [tomllib.loads(path.read_text("utf-8")) for path in sorted(SEEDS.glob("*.toml"))]
    entries = [entry for tables in files for table in tables.values() for entry in table]
    seeds = [decode(entry["seed"]) for entry in entries]
    return [seed for seed in seeds if seed.target == manifest.name]


def _usable(manifest: Manifest, word: str) -> Seed:
    seed = decode(word)
    if not seed.target or (seed.operations and manifest.kind != "structure"):
        raise CannotTestError("this seed is of another kind of target")
    if seed.dropped:
        raise CannotTestError("this seed is of a mutant, which lacks a flush or a fence")
    return seed


def of_manifest(manifest: Manifest) -> list[Seed]:
    seeds = []
    for number, word in enumerate(manifest.seeds, 1):
        try:
            seeds.append(_usable(manifest, word))
        except CannotTestError as error:
            raise CannotTestError(f"{manifest.path}: seeds: number {number}: {error}") from error
    return seeds


def leads_from(pool: Pool, seeds: Iterable[Seed]) -> Iterator[Lead]:
    """A lead for each seed that still fails, or that was made with other code and so may."""
    for seed in seeds:
        request = request_for(seed, pool.build.manifest)
        reply = pool.ask(request)
        stale = not seed.kept_trace and reply.record.fingerprint % (1 << 32) != seed.fingerprint
        if stale or reply.violations or reply.record.blocked:
            yield Lead(request, seed.property, f"a seed saved under {seed.fault}", stale=stale)
