"""Which of a target's lines, stores, flushes and fences ran, as plain data."""

import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Flush(NamedTuple):
    """A source line that flushes or fences. `kind` says which."""

    path: str
    line: int
    kind: str


class Place(NamedTuple):
    """A source line that stores to the heap, flushes or fences. `kind` says which."""

    file: str
    line: int
    kind: str
    function: str


@dataclass(frozen=True)
class NeverRan:
    places: tuple[Place, ...]  # the most telling first; files are relative to the manifest
    unknown: tuple[str, ...] = ()  # libraries that touched the heap, but have no source lines

    def as_json(self) -> dict[str, object]:
        return {"places": [each._asdict() for each in self.places], "unknown": list(self.unknown)}

    @classmethod
    def from_json(cls, value: Mapping[str, Any]) -> "NeverRan":
        return cls(tuple(Place(**each) for each in value["places"]), tuple(value["unknown"]))

    def nor_in(self, other: "NeverRan") -> "NeverRan":
        """What ran in neither of two searches."""
        others = set(other.places)
        places = tuple(each for each in self.places if each in others)
        return NeverRan(places, tuple(dict.fromkeys(self.unknown + other.unknown)))


@dataclass(frozen=True)
class Coverage:
    folder: str  # the manifest's; paths are absolute, and are shown relative to it
    lines: Mapping[str, Mapping[int, int]]  # how often each line with code ran, by path
    flushes: Mapping[Flush, bool]  # whether each ran

    def name_of(self, path: str) -> str:
        return os.path.relpath(path, self.folder)

    def totals(self) -> dict[str, int]:
        counts = [count for of_file in self.lines.values() for count in of_file.values()]
        return {
            "lines": len(counts),
            "lines_run": sum(map(bool, counts)),
            "flushes": len(self.flushes),
            "flushes_run": sum(self.flushes.values()),
        }

    def missed_lines(self) -> dict[str, list[tuple[int, int]]]:
        """The first and last line of each stretch that never ran, by the file's name.

        Lines without code do not end a stretch.
        """
        missed = defaultdict(list)
        for path, counts in sorted(self.lines.items()):
            for ran, group in itertools.groupby(sorted(counts.items()), lambda line: line[1] > 0):
                numbers = [number for number, _ in group]
                if not ran:
                    missed[self.name_of(path)].append((numbers[0], numbers[-1]))
        return dict(missed)

    def missed_flushes(self) -> list[Flush]:
        """Those that never ran, each with its file's name in place of the path."""
        missed = sorted(flush for flush, ran in self.flushes.items() if not ran)
        return [flush._replace(path=self.name_of(flush.path)) for flush in missed]

    def as_json(self) -> dict[str, object]:
        return {
            **self.totals(),
            "missed_lines": self.missed_lines(),
            "missed_flushes": [
                {"file": name, "line": line, "kind": kind}
                for name, line, kind in self.missed_flushes()
            ],
        }


def merge(parts: Iterable[Coverage]) -> Coverage | None:
    """What ran in any of one target's parts, or None if there are no parts."""
    folder = None
    lines: dict[str, Counter[int]] = defaultdict(Counter)
    flushes: dict[Flush, bool] = defaultdict(bool)
    for part in parts:
        folder = part.folder
        for path, counts in part.lines.items():
            lines[path].update(counts)
        for flush, ran in part.flushes.items():
            flushes[flush] |= ran
    return None if folder is None else Coverage(folder, dict(lines), dict(flushes))
