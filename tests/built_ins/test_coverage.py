"""The quick profile reaches at least 90% of the lines that each allocator's adapter can reach."""

import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from known_limits import LIMITS

from crashtest.base.coverage import merge
from crashtest.base.directories import NATIVE, TARGETS
from crashtest.building.elf import Elf
from crashtest.building.translating.discovery import Code
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.explaining.source_lines import lines_at
from crashtest.pytest_support.fixture import PROFILES
from crashtest.search.runner import questions, run_target

OWN_ALLOCATORS = [
    manifest
    for manifest in map(find_target, built_in_paths())
    if manifest.kind == "allocator" and not manifest.libs
]
DESIGNS = sorted({manifest.path.parent.name for manifest in OWN_ALLOCATORS})
WORKLOADS = {"gc": 24, "logstruct": 3}  # the others get 4
# Parts of a design that its usual adapter switches off.
VARIANTS = {"logstruct": ["logstruct-background.toml"]}
COVERING_FAULTS = ("restart", "evict")  # kill is left out: evict has all of its images


def reachable_lines(manifest, folder):
    """Those that the linker keeps, with no inlining, when only the adapter is exported."""
    (folder / "exports").write_text("{ global: ct_*; local: *; };")
    include = [
        f"-I{path}" for path in (*manifest.include, manifest.path.parent, NATIVE / "include")
    ]
    flags = ["-O0", "-shared", "-fPIC", "-ffunction-sections", "-fdata-sections", *manifest.cflags]
    flags += ["-gdwarf-4", "-Wl,--gc-sections", "-Wl,--version-script=exports"]
    kept = folder / f"{manifest.name}.so"
    subprocess.run(["gcc", *flags, *include, *manifest.sources, "-o", kept], cwd=folder, check=True)
    instructions = Code(Elf(kept.read_bytes())).instructions
    addresses = [address + 1 for address, each in instructions.items() if not each.is_padding]
    lines = {line for stack in lines_at(str(kept), addresses) for line in stack}
    return {(line.path, line.number) for line in lines if Path(line.path).is_relative_to(TARGETS)}


def run_scenarios(manifest, count):
    """The first workloads of the quick profile, on the target's promises and known limits."""
    faults = [fault for fault in COVERING_FAULTS if fault in manifest.promises]
    promises = questions(manifest, faults or list(manifest.promises), ())
    limits = [
        question
        for target, fault, broken, _ in LIMITS
        if target == manifest.name
        for question in questions(manifest, [fault], [broken])
    ]
    options = replace(
        PROFILES["quick"], workloads=count, failures=1, survey_rounds=2, coverage=True
    )
    results = list(run_target(manifest, promises + limits, options))
    failed = [bool(result.violations) for result in results]
    assert failed == [False] * len(promises) + [True] * len(limits)
    return merge(result.coverage for result in results)


@pytest.mark.parametrize("design", DESIGNS)
def test_quick_profile_covers_the_allocator(design, tmp_path):
    """The variants of a design share lines, which the scenarios of either may reach."""
    counts = {}
    folder = Path(__file__).parents[2] / "scenarios" / "variants"
    own = (each for each in OWN_ALLOCATORS if each.path.parent.name == design)
    runs = [(each, WORKLOADS.get(design, 4)) for each in own]
    runs += [(find_target(folder / name), 1) for name in VARIANTS.get(design, ())]
    for manifest, count in runs:
        files = run_scenarios(manifest, count).lines
        counts[manifest.name] = {
            (path, number): files[path][number]
            for path, number in reachable_lines(manifest, tmp_path)
            if number in files.get(path, ())
        }
    reached = {key for lines in counts.values() for key, count in lines.items() if count}
    for target, lines in counts.items():
        missed = sorted(lines.keys() - reached)
        share = 1 - len(missed) / len(lines)
        print(
            f"{target}: {share:.1%} of {len(lines)} lines; missed:",
            *(f"{f}:{n}" for f, n in missed),
        )
        assert share >= 0.9
        assert len(lines) > 100
