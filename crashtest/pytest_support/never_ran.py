"""Adds up what no passing check of a session ran, for each target.

The lists can be long, so they travel in an attribute of a test's report. A user property would
also be written to the JUnit file.
"""

import json

import pytest

from crashtest.base.coverage import NeverRan
from crashtest.base.errors import printable
from crashtest.output.coverage_report import never_ran_lines


class ByTarget:
    def __init__(self) -> None:
        self._by_manifest: dict[tuple[str, str], NeverRan] = {}  # its path and its name

    def add(self, path: str, name: str, never_ran: NeverRan) -> None:
        earlier = self._by_manifest.get((path, name), never_ran)
        self._by_manifest[path, name] = earlier.nor_in(never_ran)

    def encode(self) -> str:
        return json.dumps([[*key, each.as_json()] for key, each in self._by_manifest.items()])

    def add_encoded(self, text: str) -> None:
        for path, name, value in json.loads(text):
            self.add(path, name, NeverRan.from_json(value))

    def lines(self) -> list[str]:
        return [
            printable(f"{name}. {line}")
            for (_, name), never_ran in sorted(self._by_manifest.items())
            for line in never_ran_lines(never_ran)
        ]


OF_TEST = pytest.StashKey[ByTarget]()
