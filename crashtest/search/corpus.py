"""Keeps a target's useful workloads and its failures between runs, in the folder of `--corpus`.

The folder is a Hypothesis example database, in which each value is a file of its own that is
written atomically. So jobs, shards and machines can share it. Each value is a seed, and so has that
format's version. A workload's seed has no crash.
"""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.base.records import C
from crashtest.base.steps import Operation
from crashtest.config.manifest import Manifest
from crashtest.search.seed import Seed, decode, encode
from crashtest.workers.protocol import Crash
from crashtest.workloads.variations import Example

_MOST_WORKLOADS = 2000


class Corpus:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        from hypothesis.database import DirectoryBasedExampleDatabase  # which is slow to load

        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise CannotTestError(f"cannot keep a corpus in {folder}: {error.strerror}") from error
        if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
            raise CannotTestError(f"cannot keep a corpus in {folder}: it is not writable")
        self._database = DirectoryBasedExampleDatabase(folder)
        self._manifest = manifest

    def _key(self, what: str) -> bytes:
        return os.fsencode(f"crashtest/{self._manifest.kind}/{self._manifest.name}/{what}")

    def _seeds(self, what: str) -> Iterator[tuple[bytes, Seed]]:
        """Shortest first. What cannot be read, as from a later release, is left where it is."""
        values = self._database.fetch(self._key(what))
        for value in sorted(values, key=lambda value: (len(value), value)):
            with contextlib.suppress(CannotTestError):
                yield value, decode(value.decode("ascii", "replace"))

    def workloads(self) -> list[Example]:
        seeds = list(self._seeds("workloads"))
        for value, _ in seeds[_MOST_WORKLOADS:]:
            self._database.delete(self._key("workloads"), value)
        return [
            Example(seed.steps, tuple(map(Operation, seed.operations)))
            for _, seed in seeds[:_MOST_WORKLOADS]
            if seed.steps
        ]

    def save_workload(self, example: Example) -> None:
        seed = Seed("", "restart", "recovers", example.steps, (Crash(C.CRASH_NONE, 1),), 0)
        seed = replace(seed, operations=tuple(data for data, _ in example.operations))
        self._database.save(self._key("workloads"), encode(seed).encode())

    def failures(self) -> list[Seed]:
        """Those that need a kept image are left out, as it may be on another machine."""
        return [seed for _, seed in self._seeds("failures") if not seed.kept_trace]

    def save_failure(self, seed: str) -> None:
        self._database.save(self._key("failures"), seed.encode())

    def retire_failure(self, seed: Seed) -> None:
        """It passes now, but its workload is still worth going on from."""
        self.save_workload(Example(seed.steps, tuple(map(Operation, seed.operations))))
        for value, saved in self._seeds("failures"):
            if saved == seed:
                self._database.delete(self._key("failures"), value)
