"""Finds the engine's programs: in the package if they were built with it, or else in the cache."""

import functools
import os
from pathlib import Path

from crashtest.base.cache import cached
from crashtest.base.directories import NATIVE
from crashtest.building.compiler import default_compiler, run_tool
from crashtest.building.engine_recipes import RUNTIME, TRACER, WORKER, Recipe

_packaged_path = functools.cache(Recipe.packaged_path)


def _program(name: str) -> Path:
    recipe = Recipe(NATIVE, name)
    if os.access(packaged := _packaged_path(recipe), os.X_OK):
        return packaged
    compiler = default_compiler()
    command = [*compiler.command, *recipe.arguments(compiler.is_clang)]
    inputs = [compiler.version, packaged.parent.name]
    return cached(name, inputs, lambda path: run_tool([*command, "-o", path], NATIVE))


def build_worker() -> Path:
    return _program(WORKER)


def build_runtime() -> Path:
    """The engine as a library, which records the program that it is loaded into."""
    return _program(RUNTIME)


def build_tracer() -> Path:
    return _program(TRACER)
