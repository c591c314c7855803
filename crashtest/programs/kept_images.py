"""Saves and loads the image of a program's failure, so that it can be checked on any machine.

It is format 2 of the kept file, whose format 1 is in workers/kept_traces.py. It is a zip archive
with these members, and is named for a hash of the last three:

    format    2
    listing   JSON: the fields of `Kept` that are text, and `nodes`. Each node is its path, number,
              mode, size, link target and the numbers of its pages that are not blank
    pages     those pages, one after another; a node that has several paths has them only once
    output    what the program had printed
"""

import hashlib
import json
import os
import stat
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crashtest.base.errors import CannotTestError
from crashtest.base.results import StoreRow, StoryLine
from crashtest.programs.files import PAGE_BYTES, Content, Image, Node
from crashtest.workers import kept_traces

_FORMAT = b"2"
_MEMBERS = ("listing", "pages", "output")


@dataclass(frozen=True)
class Kept:
    image: Image
    command: list[str]  # the checker, and then the program's arguments
    story: tuple[StoryLine, ...] = ()
    rows: tuple[StoreRow, ...] = ()
    advice: tuple[str, ...] = ()
    habits: tuple[str, ...] = ()  # of the recording; a real kill has none
    home: str = ""  # the name of the scratch directory, if the files hold their own path
    crashes: int = 1


def _name_of(members: list[bytes]) -> str:
    digest = hashlib.sha256()
    for member in members:
        digest.update(member)
    return digest.hexdigest()[:16]


def save(kept: Kept) -> str:
    nodes, pages, seen = [], [], set()
    for path, node in kept.image.nodes.items():
        numbers = [] if node.number in seen else sorted(node.content.pages)
        seen.add(node.number)
        pages += [node.content.pages[number] for number in numbers]
        facts = (node.number, node.mode, node.content.size, os.fsdecode(node.target), numbers)
        nodes.append([os.fsdecode(path), *facts])
    listing = {
        **vars(kept),
        "image": None,
        "nodes": nodes,
        "story": [list(vars(line).values()) for line in kept.story],
        "rows": [list(vars(row).values()) for row in kept.rows],
    }
    members = [json.dumps(listing).encode(), b"".join(pages), kept.image.output]
    name = _name_of(members)
    kept_traces.write(name, {"format": _FORMAT, **dict(zip(_MEMBERS, members, strict=True))})
    return name


def _nodes(listed: list[Any], pages: bytes) -> dict[bytes, Node]:
    """The file comes from elsewhere, so no path may lead out of the image."""
    nodes: dict[bytes, Node] = {}
    by_number: dict[int, Node] = {}
    offsets = iter(range(0, len(pages), PAGE_BYTES))
    for text, number, mode, size, target, numbers in listed:
        path = os.fsencode(text)
        directory, _, name = path.rpartition(b"/")
        if number not in by_number:
            own = {n: pages[at : at + PAGE_BYTES] for n, at in zip(numbers, offsets, strict=False)}
            mode &= ~(stat.S_ISUID | stat.S_ISGID)
            by_number[number] = Node(number, mode, Content(size, own), os.fsencode(target))
        above = nodes[directory] if nodes else by_number[number]
        is_named = name not in (b"", b".", b"..") and b"\0" not in name and path[:1] != b"/"
        if not stat.S_ISDIR(above.mode) or path in nodes or (not is_named if nodes else path):
            raise ValueError(path)
        nodes[path] = by_number[number]
    return nodes


def _read(path: Path, name: str) -> Kept:
    with zipfile.ZipFile(path) as file:
        members = list(map(file.read, _MEMBERS))
        if file.read("format") != _FORMAT or _name_of(members) != name:
            raise ValueError(name)
    listing = json.loads(members[0])
    return Kept(
        Image(_nodes(listing["nodes"], members[1]), members[2]),
        listing["command"],
        tuple(StoryLine(*line) for line in listing["story"]),
        tuple(StoreRow(*row) for row in listing["rows"]),
        tuple(listing["advice"]),
        tuple(listing["habits"]),
        listing["home"],
        listing["crashes"],
    )


def load(name: str) -> Kept:
    path = kept_traces.find(name, "a program's run")
    try:
        return _read(path, name)
    except (*kept_traces.DAMAGE, ValueError, TypeError) as error:
        raise CannotTestError(
            f"{path} is damaged, or is from a later version of crashtest"
        ) from error
