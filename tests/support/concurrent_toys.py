"""Builds the toy allocator with a file from subjects/concurrent/, and checks it with threads."""

from pathlib import Path

from crashtest.output.text_report import format_violation
from support.planting import run
from support.toys import SOURCES, toy

CONCURRENT = Path(__file__).resolve().parents[1] / "subjects" / "concurrent"
SAFE = ("recovers", "durable", "disjoint", "leak-bounded")
BOUNDS = {"workloads": 12, "steps": 16, "threads": 3, "crashes": 1}


def concurrent_toy(folder, source, macros="", **keys):
    sources = [str(SOURCES / "toy.c"), str(CONCURRENT / f"{source}.c")]
    include = [str(SOURCES), *map(str, toy(folder).include)]
    return toy(folder, macros, **{"sources": sources, "include": include, "threads": 4, **keys})


def holds(manifest, fault="evict", properties=SAFE, **bounds):
    result = run(manifest, fault, properties, **{**BOUNDS, **bounds})
    assert not result.violations, format_violation(result.violations[0])
    assert set(result.properties.values()) == {"held"}
    return result


def breaks(manifest, name, fault="evict", **bounds):
    (violation,) = run(manifest, fault, [name], **{**BOUNDS, **bounds}).violations
    print(format_violation(violation))
    return violation
