"""Plants a bug in a copy of a target, and runs a target under one fault."""

import dataclasses
import shutil

from crashtest.config.catalog import find_target
from crashtest.config.options import Options
from crashtest.search.runner import questions, run_target


def plant(target, edits, folder):
    """The manifest of a copy of `target`. Each edit is {file, old, new}, and `old` stands once."""
    manifest = find_target(target)
    home = manifest.path.parent
    copy = folder / home.name
    shutil.copytree(home, copy)
    for edit in edits:
        path = copy / edit["file"]
        text = path.read_text()
        assert text.count(edit["old"]) == 1, f"{edit['old']!r} must stand once in {edit['file']}"
        path.write_text(text.replace(edit["old"], edit["new"]))
    edited = {home / edit["file"] for edit in edits}
    everything = not edited <= set(manifest.sources)  # a header: no cached object will do

    def moved(path):
        inside = path.is_relative_to(home) and (everything or path in edited)
        return copy / path.relative_to(home) if inside else path

    return dataclasses.replace(
        manifest,
        path=moved(manifest.path),
        sources=tuple(map(moved, manifest.sources)),
        include=tuple(map(moved, manifest.include)),
    )


def run(manifest, fault, properties=(), **bounds):
    """The result of one fault, on one core."""
    options = Options(**{"workloads": 60, "jobs": 1, **bounds})
    (result,) = run_target(manifest, questions(manifest, [fault], properties), options)
    return result
