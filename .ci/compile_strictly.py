"""Compile the engine and every built-in target with warnings as errors."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from crashtest.build import ENGINE_FLAGS, cores
from crashtest.catalog import built_in_paths, find_target
from crashtest.places import NATIVE

COMPILE = ["gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-S", "-o", "/dev/null"]


def commands() -> list[list[str]]:
    listed = [[*COMPILE, *ENGINE_FLAGS, str(source)] for source in sorted(NATIVE.glob("*.c"))]
    for manifest in map(find_target, built_in_paths()):
        folders = (*manifest.include, manifest.path.parent, NATIVE / "include")
        flags = [*manifest.cflags, *(f"-I{folder}" for folder in folders)]
        listed += [[*COMPILE, *flags, str(source)] for source in manifest.sources]
    return listed


with ThreadPoolExecutor(cores()) as pool:
    sys.exit(any(list(pool.map(subprocess.call, commands()))))
