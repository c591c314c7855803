"""Builds variants of the toy allocator in subjects/toys/, and replays their failures."""

import json
from pathlib import Path
from unittest import mock

from crashtest.base.directories import TARGETS
from crashtest.base.records import ffi
from crashtest.building.build import build_target
from crashtest.config.manifest import read_manifest
from crashtest.search import diagnosis
from crashtest.search.replay import replay
from crashtest.search.seed import decode

SOURCES = Path(__file__).resolve().parents[1] / "subjects" / "toys"


def toy(folder, variant="", **keys):
    """A manifest in `folder`. In `variant`, a word in lower case adds a source file, and any other
    defines a macro."""
    words = variant.split()
    parts = [word for word in words if word.islower()]
    macros = [word for word in words if word not in parts]
    macros += ["OWN_WRITE"] if "transactions" in parts else []
    keys = {
        "name": "toy",
        "sources": [str(SOURCES / f"{part}.c") for part in ("toy", *parts)],
        "include": [str(TARGETS / "common")],
        "cflags": [f"-D{macro}" for macro in macros],
        "heap_size": "32 KiB",
        "max_size": 128,
        "collector": "collector" in parts,
        **keys,
    }
    path = folder / f"{keys['name']}.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return read_manifest(path)


def replayed(manifest, violation):
    """The name of the reason for which a violation's seed fails, and the sentence for it."""
    with mock.patch.object(diagnosis, "Cause", wraps=diagnosis.Cause) as cause:
        result = replay(build_target(manifest), decode(violation.seed))
    assert not any("afresh" in note for note in result.notes)
    (again,) = result.violations
    assert (again.property, again.seed) == (violation.property, violation.seed)
    reason = ffi.string(ffi.cast("enum reason", cause.call_args.args[0].reason))
    return reason.removeprefix("REASON_"), again.cause
