"""A recording: the files at the start, and the file operations that followed.

A node is a file, a directory or a link, whatever names it has, and is given here by its number.
"""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

from crashtest.programs.files import Image

EVERYTHING = 0  # as the node of a sync
STORE, STORES = "store", "stores"  # the calls of one trapped store, and of many that were compared


class Create(NamedTuple):
    node: int
    mode: int
    target: bytes


class Name(NamedTuple):
    """A name in the directory `node` comes to stand for `new` in place of `old`. 0 is nothing."""

    node: int
    name: bytes
    old: int
    new: int


class Write(NamedTuple):
    node: int
    offset: int
    data: bytes


class Resize(NamedTuple):
    node: int
    size: int


class Chmod(NamedTuple):
    node: int
    mode: int


class Sync(NamedTuple):
    node: int
    start: int
    end: int


class Output(NamedTuple):
    node: int
    data: bytes


Change = Create | Name | Write | Resize | Chmod | Sync | Output


class Site(NamedTuple):
    """An instruction: its module, its address, and how far that is from the module's start."""

    module: str
    address: int
    offset: int


@dataclass(slots=True)
class Operation:
    """No crash falls inside one. A long write is several, which have the same `step`."""

    step: int
    call: str
    changes: list[Change]
    paths: list[bytes]  # of what each change is about, at that time
    site: Site | None = None
    is_steady: bool = True  # the files, as recorded up to its end, really were so at some moment


@dataclass
class Recording:
    """The numbers of the nodes in `start` are those that the operations use."""

    start: Image
    operations: list[Operation] = field(default_factory=list)
    modules: set[str] = field(default_factory=set)  # the files of code that were loaded
    denied: set[str] = field(default_factory=set)  # calls that were made to fail
    has_uncut_writes: bool = False  # some write could end in more places than it was cut at

    @property
    def has_untrapped_stores(self) -> bool:
        return any(operation.call == STORES for operation in self.operations)

    def habits(self) -> list[str]:
        """Which calls followed which. Another run of the same program most often has the same."""
        calls = ["start", *(operation.call for operation in self.operations), "end"]
        return sorted(
            {f"{one} {other}" for one, other in itertools.pairwise(calls) if one != other}
        )
