"""Reads the bugs that are kept for testing the search, and plants them in copies of the built-ins.

scenarios/deep/README.md describes the format. A deep fault lies on a path that random workloads
seldom reach. An easy one, from tests/planted/, does not.
"""

import dataclasses
import shutil
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.config.catalog import find_target
from crashtest.config.manifest import Manifest, read_manifest

Edit = Mapping[str, str]  # a `file`, the `old` text that stands once in it, and the `new`


@dataclass(frozen=True)
class PlantedFault:
    name: str
    target: str
    fault: str
    property: str
    edits: Sequence[Edit]
    preparations: Sequence[Edit] = ()  # edits that are no bug, such as a wider bound
    bounds: Mapping[str, int] = field(default_factory=dict)
    seed: str = ""

    def plant(self, folder: Path) -> Manifest:
        return plant(self.target, [*self.preparations, *self.edits], folder)


def read_faults(folder: Path) -> list[PlantedFault]:
    names = {each.name for each in dataclasses.fields(PlantedFault)}
    return [
        PlantedFault(**{key: value for key, value in entry.items() if key in names})
        for path in sorted(folder.glob("*.toml"))
        for entry in tomllib.loads(path.read_text("utf-8"))["fault"]
    ]


def _apply(edit: Edit, copy: Path) -> None:
    path = copy / edit["file"]
    text = path.read_text("utf-8")
    if text.count(edit["old"]) != 1:
        raise CannotTestError(f"{edit['old']!r} must stand once in {edit['file']}")
    path.write_text(text.replace(edit["old"], edit["new"]), "utf-8")


def _edited_manifest(original: Path, copy: Path) -> Manifest:
    """A manifest names the folders beside its own, so the copy gets links to them."""
    for neighbour in original.parent.parent.iterdir():
        if not (copy.parent / neighbour.name).exists():
            (copy.parent / neighbour.name).symlink_to(neighbour)
    return read_manifest(copy / original.name)


def plant(target: str | Path, edits: Iterable[Edit], folder: Path) -> Manifest:
    """The manifest of an edited copy of `target`, which is made in `folder`.

    Sources that no edit affects stay where they are, so that their cached objects are used. For
    that reason an edit of the manifest cannot change `sources` or `include`.
    """
    manifest = find_target(target)
    home = manifest.path.parent
    copy = folder / home.name
    shutil.copytree(home, copy, copy_function=shutil.copyfile)
    edited = set()
    for edit in edits:
        _apply(edit, copy)
        edited.add(home / edit["file"])
    settings = _edited_manifest(manifest.path, copy) if manifest.path in edited else manifest
    edited.discard(manifest.path)
    everything = not edited <= set(manifest.sources)  # a header: no cached object will do

    def moved(path: Path) -> Path:
        inside = path.is_relative_to(home) and (everything or path in edited)
        return copy / path.relative_to(home) if inside else path

    return dataclasses.replace(
        settings,
        path=moved(manifest.path),
        sources=tuple(map(moved, manifest.sources)),
        include=tuple(map(moved, manifest.include)),
    )
