"""Compile all our C with warnings as errors, and check the layers of what comes out."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import c_layers

from crashtest.base.directories import NATIVE
from crashtest.benchmarks.costs.harness import FLAGS as COSTS_FLAGS
from crashtest.building import engine_recipes
from crashtest.building.build import cores
from crashtest.building.manifest_flags import compile_flags
from crashtest.config.catalog import built_in_paths, find_target

# Without position-independent code, nm tells a constant table from a variable.
COMPILE = ("gcc", "-O2", "-Wall", "-Wextra", "-Werror", "-fno-pie", "-c")
ENGINE_FLAGS = (*engine_recipes.FLAGS, f"-I{NATIVE}")


@functools.cache
def compile_one(folder: str, source: Path, flags: tuple[str, ...]) -> Path:
    built = Path(tempfile.mkdtemp(dir=folder), "code.o")
    if subprocess.call([*COMPILE, *flags, "-g0", source, "-o", built]):
        sys.exit(1)
    return built


def compile_all(folder: str, flags: dict[Path, Sequence[str]]) -> dict[Path, Path]:
    with ThreadPoolExecutor(cores()) as pool:
        built = pool.map(lambda source: compile_one(folder, source, tuple(flags[source])), flags)
        return dict(zip(flags, built, strict=True))


def problems(folder: str) -> Iterator[str]:
    engine = compile_all(folder, dict.fromkeys(engine_recipes.engine_sources(NATIVE), ENGINE_FLAGS))
    headers = [path for home in {source.parent for source in engine} for path in home.glob("*.h")]
    uses = c_layers.includes([*engine, *headers], NATIVE) | c_layers.calls(engine)
    yield from c_layers.upward_uses(uses)
    yield from c_layers.loops(uses)
    costs = compile_all(folder, dict.fromkeys(NATIVE.glob("costs/**/*.c"), COSTS_FLAGS))
    yield from c_layers.loops(c_layers.calls(costs))
    tracer = compile_all(folder, dict.fromkeys(NATIVE.glob("tracer/*.c"), ENGINE_FLAGS))
    yield from c_layers.loops(c_layers.calls(tracer))
    yield from c_layers.shared_variables(engine | costs | tracer)
    for manifest in map(find_target, built_in_paths()):
        sources = (*manifest.sources, *manifest.bench_sources)
        target = compile_all(folder, {path: compile_flags(manifest, path) for path in sources})
        yield from c_layers.loops(c_layers.calls(target))


with tempfile.TemporaryDirectory() as scratch:
    sys.exit("\n".join(dict.fromkeys(problems(scratch))) or None)
