"""The subjects in subjects/passes/. `parts` are the optional parts of the adapter, as macros."""

from dataclasses import replace
from pathlib import Path

from crashtest.base.directories import TARGETS
from crashtest.base.vocabulary import PROPERTIES
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.search.campaign import Campaign, conclude
from crashtest.search.runner import open_pool, questions

FOLDER = Path(__file__).parents[1] / "subjects" / "passes"
CONTENTS = PROPERTIES[:3]
BOUNDED = PROPERTIES[:4]


def _subject(source, way, parts, **settings):
    defaults = {
        "path": FOLDER / "target.toml",
        "name": "subject",
        "sources": (FOLDER / source,),
        "include": (TARGETS / "common",),
        "cflags": tuple(f"-D{part}" for part in parts.split()),
        "heap_size": 32 << 10,
        "env": {"WAY": way},
    }
    return Manifest(**defaults | settings)


def blocks(way="", parts="", block_bytes=512, **settings):
    parts += f" BLOCK_BYTES={block_bytes}"
    return _subject("blocks.c", way, parts, **{"max_size": block_bytes - 64} | settings)


def table(way="", parts="", **settings):
    return _subject("table.c", way, parts, kind="structure", **settings)


def nodes(way=""):
    return _subject("nodes.c", way, "", kind="structure", persistent_malloc=True)


def verdicts(manifest, fault, properties, workload=None, **bounds):
    """With no shrinking and no report, which take most of the time."""
    options = Options(**{"workloads": 1, "steps": 4, "jobs": 1, "survey_rounds": 3} | bounds)
    (question,) = questions(manifest, [fault], properties)
    question = replace(question, workload=workload and (workload, ()))
    with open_pool(manifest, 1, lambda _: None) as pool:
        return conclude(Campaign(pool, question, options, explains=False)).properties
