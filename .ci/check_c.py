"""Compile the engine and every built-in target with warnings as errors."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from crashtest.build import ENGINE_FLAGS, cores, engine_sources
from crashtest.catalog import built_in_paths, find_target
from crashtest.costs.program import FLAGS as COSTS_FLAGS
from crashtest.flags import compile_flags
from crashtest.places import NATIVE

COMPILE = ["gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-S", "-o", "/dev/null"]


def commands() -> list[list[str]]:
    listed = [[*COMPILE, *ENGINE_FLAGS, str(source)] for source in engine_sources()]
    listed += [
        [*COMPILE, *COSTS_FLAGS, str(source)] for source in sorted(NATIVE.glob("costs/**/*.c"))
    ]
    for manifest in map(find_target, built_in_paths()):
        for source in (*manifest.sources, *manifest.bench_sources):
            listed.append([*COMPILE, *compile_flags(manifest, source), str(source)])
    return listed


with ThreadPoolExecutor(cores()) as pool:
    sys.exit(any(list(pool.map(subprocess.call, commands()))))
