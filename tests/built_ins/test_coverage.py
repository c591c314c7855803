"""The quick profile reaches at least 90% of the lines that each allocator's adapter can reach."""

import json
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from known_limits import LIMITS

from crashtest.base.directories import NATIVE
from crashtest.config.catalog import built_in_paths, find_target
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


def reachable_functions(manifest, folder):
    """What the linker keeps, with no inlining, when only the adapter is exported."""
    (folder / "exports").write_text("{ global: ct_*; local: *; };")
    include = [
        f"-I{path}" for path in (*manifest.include, manifest.path.parent, NATIVE / "include")
    ]
    flags = ["-O0", "-shared", "-fPIC", "-ffunction-sections", "-fdata-sections", *manifest.cflags]
    flags += ["-Wl,--gc-sections", "-Wl,--version-script=exports"]
    subprocess.run(
        ["gcc", *flags, *include, *manifest.sources, "-o", "kept.so"], cwd=folder, check=True
    )
    symbols = subprocess.check_output(["nm", "kept.so"], cwd=folder, text=True)
    return set(re.findall(r" [tT] (\w+)", symbols))


def line_counts(folder, functions):
    counts = {}
    for notes in folder.glob("**/*.gcno"):
        report = json.loads(subprocess.check_output(["gcov", "--json-format", "--stdout", notes]))
        for file in report["files"]:
            for line in file["lines"] if "/targets/" in file["file"] else ():
                if line.get("function_name") in functions:
                    key = (
                        os.path.normpath(file["file"]).split("/targets/")[-1],
                        line["line_number"],
                    )
                    counts[key] = counts.get(key, 0) + line["count"]
    return counts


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
    options = replace(PROFILES["quick"], workloads=count, failures=1, survey_rounds=2)
    results = run_target(manifest, promises + limits, options)
    failed = [bool(result.violations) for result in results]
    assert failed == [False] * len(promises) + [True] * len(limits)


@pytest.mark.parametrize("design", DESIGNS)
def test_quick_profile_covers_the_allocator(design, tmp_path, monkeypatch):
    """The variants of a design share lines, which the scenarios of either may reach."""
    monkeypatch.setenv("CRASHTEST_COVERAGE", str(tmp_path))
    counts = {}
    folder = Path(__file__).parents[2] / "scenarios" / "variants"
    own = (each for each in OWN_ALLOCATORS if each.path.parent.name == design)
    runs = [(each, WORKLOADS.get(design, 4)) for each in own]
    runs += [(find_target(folder / name), 1) for name in VARIANTS.get(design, ())]
    for manifest, count in runs:
        run_scenarios(manifest, count)
        functions = reachable_functions(manifest, tmp_path)
        counts[manifest.name] = line_counts(tmp_path / manifest.name, functions)
    reached = {key for lines in counts.values() for key, count in lines.items() if count}
    for target, lines in counts.items():
        missed = sorted(lines.keys() - reached)
        share = 1 - len(missed) / len(lines)
        print(
            f"{target}: {share:.1%} of {len(lines)} lines; missed:",
            *(f"{f}:{n}" for f, n in missed),
        )
        assert share >= 0.9
