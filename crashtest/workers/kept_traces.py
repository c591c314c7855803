"""Saves and loads the trace of a failure that cannot be repeated.

A real SIGKILL strikes freely running threads, so running the workload again need not give the same
heap. The trace is therefore kept in a file, and the failure's seed holds that file's name.

Format 1 is a zip archive with the members `format`, `events`, `ops` and `names`. The last three are
records as in records.h. The events end with what the heap's files held, so they are the crash image
too.
"""

import hashlib
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from crashtest.base import room
from crashtest.base.directories import cache_directory
from crashtest.base.errors import CannotTestError
from crashtest.base.records import unpack
from crashtest.workers.protocol import Trace

_FORMAT = b"1"
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError)


def _name_of(trace: Trace) -> str:
    return hashlib.sha256(trace.events + trace.ops + trace.names).hexdigest()[:16]


def path_of(name: str) -> Path:
    return cache_directory("kept") / f"{name}.zip"


def portable(trace: Trace) -> Trace:
    """A copy without the numbers of call stacks, which mean something only in one worker."""
    events = bytearray(trace.events)
    for event in unpack("struct event", events):  # type: ignore[arg-type]
        event.site = 0
    return Trace(bytes(events), trace.ops, trace.names)


def write(name: str, members: Mapping[str, bytes]) -> None:
    try:
        with zipfile.ZipFile(path_of(name), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member, data in members.items():
                archive.writestr(member, data)
    except OSError as error:
        if room.is_lacking(error):
            raise room.full_cache(cache_directory()) from error
        raise


def save(trace: Trace) -> str:
    members = {member: getattr(trace, member) for member in ("events", "ops", "names")}
    write(_name_of(trace), {"format": _FORMAT, **members})
    return _name_of(trace)


def find(name: str, of_what: str) -> Path:
    """A kept file, in the current directory or in the cache."""
    path = next(filter(Path.is_file, (Path(f"{name}.zip"), path_of(name))), None)
    if not path:
        raise CannotTestError(
            f"this seed is of {of_what} that cannot be repeated, and needs its image, {name}.zip. "
            "Copy that here from the machine where it failed; the report says where it is."
        )
    return path


def load(name: str) -> Trace:
    path = find(name, "a real kill")
    try:
        with zipfile.ZipFile(path) as archive:
            trace = Trace(archive.read("events"), archive.read("ops"), archive.read("names"))
            if archive.read("format") == _FORMAT and _name_of(trace) == name:
                return trace
    except DAMAGE:
        pass
    raise CannotTestError(f"{path} is damaged, or is from a later version of crashtest")
