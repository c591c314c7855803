"""Check that the C code keeps to its layers, by what each object file really uses.

A unit is a source file together with the header of the same name.
"""

import graphlib
import re
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path

# From the bottom up. The last is the top of native/ itself.
LAYERS = [
    *("include", "base", "model", "sandbox", "record", "emulate", "intercept"),
    *("drive", "oracle", "kinds", "explore", "native"),
]
# The variables that the hooks read on every access. Each has its reason beside it in its header.
HOT_PATH_VARIABLES = {
    *("events", "mappings_low", "mappings_span"),
    *("mode", "hook_low", "hook_span", "calm_lines"),
}

Uses = dict[tuple[Path, Path], str]  # for a unit and one that it uses, something that it uses


def _symbols(objects: Mapping[Path, Path]) -> Iterator[tuple[Path, str, str]]:
    """Each global symbol of each source's object file: the unit, nm's letter, and the name."""
    for source, built in objects.items():
        for line in subprocess.check_output(
            ["nm", "--plugin", "/dev/null", "-gP", built], text=True
        ).splitlines():
            name, letter, *_ = line.split()
            yield source.with_suffix(""), letter, name


def calls(objects: Mapping[Path, Path]) -> Uses:
    symbols = list(_symbols(objects))
    owners = {name: unit for unit, letter, name in symbols if letter in "TRDB"}
    return {
        (unit, owners[name]): name
        for unit, letter, name in symbols
        if letter in "Uw" and name in owners
    }


def includes(files: list[Path], root: Path) -> Uses:
    """An inline function or a struct leaves no symbol, so the engine's includes count too."""
    return {
        (file.with_suffix(""), (root / name).with_suffix("")): name
        for file in files
        for name in re.findall(r'^#include "(.+)"', file.read_text(), re.MULTILINE)
        if (root / name).with_suffix("") != file.with_suffix("") and (root / name).exists()
    }


def loops(uses: Uses) -> Iterator[str]:
    order = graphlib.TopologicalSorter[Path]()
    for user, used in uses:
        order.add(used, user)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        names = (f"{unit.parent.name}/{unit.name}" for unit in error.args[1])
        yield f"these files use each other in a loop: {' -> '.join(names)}"


def upward_uses(uses: Uses) -> Iterator[str]:
    for (user, used), name in uses.items():
        layers = user.parent.name, used.parent.name
        if not set(layers) <= set(LAYERS):
            yield f"{user} uses {used}, and one of them is in no layer. Add its folder to LAYERS"
        elif LAYERS.index(layers[0]) < LAYERS.index(layers[1]):
            yield f"{layers[0]}/{user.name} uses {name}, but {layers[1]}/ is above it"


def shared_variables(objects: Mapping[Path, Path]) -> Iterator[str]:
    for unit, letter, name in _symbols(objects):
        if letter in "DB" and name not in HOT_PATH_VARIABLES:
            yield f"{unit.parent.name}/{unit.name} has the global variable {name}. Make it static"
