"""Finds the files that a built library is made of, and those that it loads.

A manifest can name a library in many ways, and one library can bring in another. So the linker and
the loader are asked, and the manifest is not read.
"""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from crashtest.base.errors import CannotTestError
from crashtest.building.compiler import run_tool

Stamps = dict[str, list[int]]  # by path: numbers that change whenever that file does

RECORD = "linked.json"
_ARCHIVE_MEMBER = re.compile(r"(?<=\.a)\(.*\)$")
_LOADED = re.compile(r"^\t(?:.* => )?(.*/.*) \(0x[0-9a-f]+\)$", re.MULTILINE)


def stamps(paths: Iterable[str]) -> Stamps:
    found = {path: os.stat(path) for path in paths if os.path.isfile(path)}
    return {path: [status.st_size, status.st_ctime_ns] for path, status in found.items()}


def link(command: Sequence[str], output: Path, folder: Path) -> None:
    """Link, and record beside the output which files the linker read."""
    listing = os.fsdecode(run_tool([*command, "-Wl,--trace", "-o", output], folder))
    paths = (str(folder / _ARCHIVE_MEMBER.sub("", line)) for line in listing.splitlines())
    output.with_name(RECORD).write_text(json.dumps(stamps(paths)))


def read_by_linker(library: Path) -> Stamps:
    """The files that `link` read to make this library, as they were then."""
    recorded: Stamps = json.loads(library.with_name(RECORD).read_text())
    return recorded


def loaded_with(library: Path, variables: Mapping[str, str]) -> list[Path]:
    """The shared libraries that come with this one, when it is loaded with these variables set."""
    environment = {**os.environ, **variables}
    try:
        done = subprocess.run(
            ["ldd", library],
            executable=shutil.which("ldd"),  # by our PATH, and not by the target's
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
    except OSError as error:
        raise CannotTestError(f"cannot run ldd: {error.strerror}") from error
    if done.returncode:
        said = os.fsdecode(done.stderr + done.stdout).strip()
        raise CannotTestError(f"cannot tell which libraries the target loads. ldd said:\n{said}")
    return [Path(path) for path in _LOADED.findall(os.fsdecode(done.stdout))]
