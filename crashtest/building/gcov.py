"""Runs gcov, which turns the counters of a build into counts for each source line.

The compiler's notes on an object stay beside it in the cache, and all runs share them. The counters
do not: each run has them written below a folder of its own.
"""

import json
import os
import shutil
import subprocess
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from crashtest.base.errors import CannotTestError
from crashtest.building.compiler import Compiler


class LineCounts(NamedTuple):
    by_path: dict[str, Counter[int]]  # how often each line ran
    wholly_run: set[tuple[str, int]]  # the lines of which every part ran


def find(compiler: Compiler) -> str:
    """The gcov that belongs to this compiler, such as gcov-13 for gcc-13."""
    if compiler.is_clang:
        raise CannotTestError("it needs gcc, and this target is built with clang")
    named = (word for word in compiler.command if "gcc" in os.path.basename(word))
    folder, name = os.path.split(next(named, "gcc"))
    wanted = name.replace("gcc", "gcov")
    found = shutil.which(os.path.join(folder, wanted)) or shutil.which(wanted)
    if not found:
        raise CannotTestError(f"it needs {wanted}, which comes with gcc and is not installed")
    return found


def environment(folder: Path) -> dict[str, str]:
    """The variables that make a process write its counters below `folder`."""
    return {"GCOV_PREFIX": str(folder), "GCOV_PREFIX_STRIP": "0"}


def line_counts(gcov: str, notes: Iterable[Path], folder: Path) -> LineCounts:
    copies = [folder / path.relative_to(path.anchor) for path in notes]
    if not any(copy.with_suffix(".gcda").exists() for copy in copies):
        raise CannotTestError("the target wrote no counters")
    counts = LineCounts(defaultdict(Counter), set())
    for copy in copies:
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(copy.anchor / copy.relative_to(folder), copy)
        done = subprocess.run([gcov, "--json-format", "--stdout", copy], capture_output=True)
        if done.returncode:
            said = " ".join(done.stderr.decode(errors="replace").split())
            raise CannotTestError(f"{os.path.basename(gcov)} failed ({said})")
        report = json.loads(os.fsdecode(done.stdout), strict=False)
        for file in report["files"]:
            path = os.path.normpath(Path(report.get("current_working_directory", ""), file["file"]))
            for line in file["lines"]:
                counts.by_path[path][line["line_number"]] += max(line["count"], 0)
                if line["count"] > 0 and not line["unexecuted_block"]:
                    counts.wholly_run.add((path, line["line_number"]))
    return counts
