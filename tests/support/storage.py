"""Builds and checks one small allocator on many kinds of storage.

The allocator is subjects/storage/slots.c, and storage.h beside it says what a kind of storage
provides.
"""

import re
from pathlib import Path

from crashtest.base.directories import TARGETS
from crashtest.config.manifest import Manifest
from crashtest.output.text_report import format_result
from support.planting import run

STORAGE = Path(__file__).resolve().parents[1] / "subjects" / "storage"
COMMON = TARGETS / "common"
PROMISED = ("recovers", "durable", "disjoint", "leak-bounded")
BOUNDS = {"workloads": 4, "steps": 8}

# The faults of slots.c, the property that each breaks, and how.
UNORDERED = ("unordered", "recovers", "a used slot is not ready")
UNFLUSHED = ("unflushed", "disjoint", "holds it to be free")


def target(storage, way="", planted="", env=(), **settings):
    defaults = {
        "path": STORAGE / "target.toml",
        "name": "slots",
        "sources": tuple(
            STORAGE / f"{name}.c" for name in dict.fromkeys(("slots", "mapped", storage))
        ),
        "include": (COMMON,),
        "cflags": ("-D_GNU_SOURCE",),
        "heap_size": 128 << 10,
        "max_size": 128,
        "env": {"WAY": way, "FAULT": planted, **dict(env)},
    }
    return Manifest(**defaults | settings)


def assert_holds(manifest, fault, exhaustive=True, in_process=True, **bounds):
    result = run(manifest, fault, PROMISED, **BOUNDS | {"workloads": 2} | bounds)
    print(format_result(result))
    assert result.properties == dict.fromkeys(PROMISED, "held")
    assert result.exhaustive == exhaustive
    if exhaustive and in_process:
        assert not [note for note in result.notes if note.startswith("Slower")]
    return result


def assert_caught(manifest, fault, broken, cause, **bounds):
    result = run(manifest, fault, [broken], **BOUNDS | bounds)
    print(format_result(result))
    (violation,) = result.violations
    assert re.search(cause, violation.cause)
    return violation


def lost_in(violation):
    """The functions whose stores were lost."""
    return {row.function for row in violation.stores if row.role == "Lost"}
