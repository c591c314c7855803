"""Finds the target that a seed names, in the checkout where the seed is replayed.

A seed holds the absolute path of its manifest. With several checkouts of one project on a machine,
that path may well exist, and lead to other code than the user is working on.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.config.catalog import built_in_paths, find_target
from crashtest.config.manifest import Manifest, read_manifest
from crashtest.search.seed import Seed


def _root_of(folder: Path) -> Path | None:
    """The top of the git checkout that a folder is in."""
    return next((each for each in (folder, *folder.parents) if os.path.exists(each / ".git")), None)


def _counterparts(named: Path, here: Path) -> Iterator[Path]:
    """Where this checkout may have the manifest, likeliest first.

    Where git does not tell, the last parts of the path are tried from ever higher folders, up to
    one that has the named manifest under it too.
    """
    root, other_root = _root_of(here), _root_of(named.parent)
    exists = os.path.isfile(named)
    if exists and root and other_root:
        yield root / named.relative_to(other_root)
        return
    fewest_parts = 1 if exists else 2
    for folder in (here, *here.parents):
        if exists and named.is_relative_to(folder):
            return
        for start in range(1, len(named.parts) - fewest_parts + 1):
            yield folder.joinpath(*named.parts[start:])
        if folder == root:
            return


def _is_copy(manifest: Manifest, of_named: Path) -> bool:
    """Whether it has a source or a library in common with the seed's own, if that can be read."""
    try:
        named = read_manifest(of_named)
    except CannotTestError:
        return True
    files, others = (
        {os.path.basename(path) for path in (*each.sources, *each.libs)}
        for each in (manifest, named)
    )
    return not files.isdisjoint(others)


def target_of(seed: Seed, here: Path | None = None) -> Manifest:
    """`here` is a folder of the checkout to prefer, by default the current one."""
    if not seed.target:
        raise CannotTestError(
            "this seed is of a program, and holds no command. Add --replay SEED to its `crashtest "
            "exec`."
        )
    if seed.target in built_in_paths():
        return find_target(seed.target)
    named = Path(seed.target)
    paths = (*_counterparts(named, (here or Path()).resolve()), named)
    for path in paths if named.suffix.lower() == ".toml" else ():
        if os.path.isfile(path) and _is_copy(manifest := read_manifest(path), named):
            return manifest
    raise CannotTestError(
        f"this seed is for {seed.target}, which is not here. Name it with --target."
    )
