"""The subjects in subjects/verdicts/. Each is the allocator of slots.c, changed in one respect."""

import platform
from pathlib import Path

import pytest

from crashtest.config.manifest import Manifest
from crashtest.output.text_report import format_result
from support.planting import run

FOLDER = Path(__file__).parents[1] / "subjects" / "verdicts"
PROMISED = ("recovers", "durable", "disjoint", "leak-bounded")
only_on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="x86 instructions")


def subject(source, way="", env=(), **settings):
    defaults = {
        "path": FOLDER / "target.toml",
        "name": "subject",
        "sources": (FOLDER / "slots.c", FOLDER / source),
        "cflags": ("-D_GNU_SOURCE",),
        "heap_size": 64 << 10,
        "max_size": 256,
        "env": {"WAY": way, **dict(env)},
    }
    return Manifest(**defaults | settings)


def result_of(manifest, fault, properties=PROMISED, **bounds):
    result = run(manifest, fault, properties, **{"workloads": 1, "steps": 3, "crashes": 1} | bounds)
    print(format_result(result))
    return result


def holds(manifest, fault, **bounds):
    result = result_of(manifest, fault, **bounds)
    assert result.properties == dict.fromkeys(PROMISED, "held")
    return result


def breaks(manifest, fault, name="recovers", **bounds):
    (violation,) = result_of(manifest, fault, [name], **bounds).violations
    return violation
