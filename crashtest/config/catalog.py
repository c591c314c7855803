"""Finds the target that a user names: a built-in, a manifest, or a folder that holds one."""

import os
from pathlib import Path

from crashtest.base.directories import TARGETS
from crashtest.base.errors import CannotTestError
from crashtest.base.vocabulary import choose, normalise
from crashtest.config.manifest import Manifest, default_name, read_manifest


def built_in_paths() -> dict[str, Path]:
    return dict(sorted((default_name(path), path) for path in TARGETS.glob("*/*.toml")))


def is_built_in(manifest: Manifest) -> bool:
    return manifest.path in built_in_paths().values()


def find_target(argument: str | Path, base: Path = Path()) -> Manifest:
    """A bare built-in name means the built-in; `./gc` means the folder."""
    built_ins = built_in_paths()
    if isinstance(argument, str) and normalise(argument) in built_ins:
        return read_manifest(built_ins[normalise(argument)])
    path = base / os.path.expanduser(argument)
    if os.path.isdir(path) and str(argument):
        if not os.path.exists(path / "target.toml"):
            raise CannotTestError(f"{path} holds no target.toml. `crashtest init DIR` writes one.")
        return read_manifest(path / "target.toml")
    if os.path.isfile(path):
        if path.suffix.lower() != ".toml":
            raise CannotTestError(f"{path} is not a .toml manifest or a folder that holds one")
        return read_manifest(path)
    if isinstance(argument, Path) or "/" in argument or argument.endswith(".toml"):
        raise CannotTestError(f"there is no manifest or folder {path}")
    return read_manifest(built_ins[choose("target", argument, list(built_ins))])
