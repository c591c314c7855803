"""Tells a program's crash in its user's terms: the operations, what was lost, and the missing
sync."""

import contextlib
import itertools
import os
import stat
from collections.abc import Iterator

from crashtest.base.errors import CannotTestError
from crashtest.base.faults import TRAITS
from crashtest.base.results import StoreRow, StoryLine
from crashtest.explaining.source_lines import Line, line_at
from crashtest.programs.crash_points import Crash
from crashtest.programs.model import DATA, NAMES, SIZE, Piece
from crashtest.programs.operations import (
    STORE,
    STORES,
    Chmod,
    Create,
    Name,
    Operation,
    Output,
    Resize,
    Sync,
    Write,
)

_STEPS_AROUND = 6
_MOST_ROWS = 8
_MOST_PRINTED = 40


def _shown(path: bytes) -> str:
    return os.fsdecode(path).replace("\n", "\\n") or "{dir}"


def _quoted(path: bytes) -> str:
    return f'"{_shown(path)}"' if path else "{dir}"


def _line_of(operation: Operation) -> Line | None:
    """A store in the C library has no line that would help, since its caller is not known."""
    if operation.site and not os.path.basename(operation.site.module).startswith("libc.so"):
        with contextlib.suppress(OSError, CannotTestError):
            return line_at(*operation.site)
    return None


def describe(parts: list[Operation]) -> str:
    """One step, from the operations that it was cut into."""
    call, changes, paths = parts[0].call, parts[0].changes, list(map(_shown, parts[0].paths))
    first = changes[0]
    if isinstance(first, Output):
        text = first.data.decode(errors="replace").rstrip("\n").replace("\n", "\\n")
        return f'print "{text[:_MOST_PRINTED]}{"..." * (len(text) > _MOST_PRINTED)}"'
    if call == STORES:
        return f"many stores to {', '.join(dict.fromkeys(paths))}"
    if isinstance(first, Write):
        size = sum(len(c.data) for part in parts for c in part.changes if isinstance(c, Write))
        line = _line_of(parts[0])
        where = f", by {line.in_call}" if line else ""
        return f"{call} {paths[0]}, {size:,} byte{'s' * (size != 1)} at {first.offset:,}{where}"
    if isinstance(first, Resize):
        return f"{'truncate' if call == 'O_TRUNC' else call} {paths[0]} to {first.size:,} bytes"
    if isinstance(first, Chmod):
        return f"chmod {paths[0]} {stat.S_IMODE(first.mode):o}"
    if isinstance(first, Sync):
        part = f", bytes {first.start:,} to {first.end:,}" * (call in ("msync", "O_SYNC"))
        return f"{call} {paths[0]}{part}" if first.node else call
    if isinstance(first, Create):
        return f"{call} {paths[-1]}" + f" -> {_shown(first.target)}" * bool(first.target)
    return f"{call} {' to '.join(paths)}"


def _steps(operations: list[Operation]) -> dict[int, list[Operation]]:
    return {step: list(parts) for step, parts in itertools.groupby(operations, lambda o: o.step)}


def _losses(crash: Crash, fault: str) -> dict[int, tuple[str, Piece]]:
    """What each step lost, in a few words, and its first lost piece."""
    operations, unit = crash.recording.operations, TRAITS[fault].unit_bytes or 1
    steps = _steps(operations[: crash.point])
    losses = {}
    for step, group in itertools.groupby(
        sorted(crash.loss), lambda p: operations[p.operation].step
    ):
        pieces = list(group)
        lost = {n for piece in pieces for n in range(piece.first_unit, piece.end_unit)}
        writes = [c for part in steps[step] for c in part.changes if isinstance(c, Write)]
        written = {
            n for w in writes for n in range(w.offset // unit, -(-(w.offset + len(w.data)) // unit))
        }
        if lost and lost < written:
            words = f"partly lost, from byte {max(min(lost) * unit, writes[0].offset):,}"
        else:
            words = "its new size is lost" if writes and not lost else "lost"
        losses[step] = (words, pieces[0])
    return losses


def _lines(crash: Crash, fault: str) -> Iterator[StoryLine]:
    if crash.earlier:
        yield from _lines(crash.earlier, fault)
        yield StoryLine(None, None, "the checker recovers:", "")
    operations = crash.recording.operations
    steps, losses = _steps(operations[: crash.point]), _losses(crash, fault)
    numbers = list(steps)
    marked = [index for index, step in enumerate(numbers) if step in losses][:_MOST_ROWS]
    near = (range(at - _STEPS_AROUND, at + _STEPS_AROUND) for at in [*marked, len(numbers) - 1])
    shown = set(itertools.chain(*near))
    for is_shown, group in itertools.groupby(range(len(numbers)), shown.__contains__):
        run = [numbers[index] for index in group]
        if not is_shown:
            yield StoryLine(None, None, f"... {len(run):,} more", "")
        for step in run if is_shown else ():
            yield StoryLine(step, None, describe(steps[step]), losses.get(step, ("",))[0])
    following = operations[crash.point : crash.point + 1]
    is_inside = following and numbers and following[0].step == numbers[-1]
    when = "in the middle of that call" if is_inside else "after the last operation"
    if following and not is_inside:
        when = f"before: {describe(_steps(operations[crash.point :][:4])[following[0].step])}"
    yield StoryLine(None, None, f"{'killed' if fault == 'kill' else 'power lost'}, {when}", "")


def story_of(crash: Crash, fault: str) -> tuple[StoryLine, ...]:
    return tuple(_lines(crash, fault))


def _sync_for(operation: Operation, piece: Piece) -> str:
    pairs = list(zip(operation.changes, operation.paths, strict=True))
    if piece.kind == NAMES:
        directory = os.path.dirname(
            [path for change, path in pairs if isinstance(change, Name)][-1]
        )
        return f"fsync of the directory {_quoted(directory)}"
    path = next(path for change, path in pairs if change.node == piece.node)
    return f"{'msync' if operation.call in (STORE, STORES) else 'fsync'} of {_quoted(path)}"


def rows_of(crash: Crash, fault: str) -> tuple[StoreRow, ...]:
    rows = list(rows_of(crash.earlier, fault)) if crash.earlier else []
    for step, (_, piece) in itertools.islice(_losses(crash, fault).items(), _MOST_ROWS):
        operation = crash.recording.operations[piece.operation]
        line, place = _line_of(operation), _shown(operation.paths[-1])
        what = {DATA: "data", SIZE: "size", NAMES: operation.call}[piece.kind]
        why = "never synced" if piece.kind != NAMES else "its directory was never synced"
        site = str(line) if line else f"step {step}"
        rows.append(StoreRow("Lost", site, line.call if line else "", place, what, why, step))
    return tuple(rows)


def advice_on(crash: Crash, fault: str) -> tuple[str, ...]:
    """The crash must lose as little as it can, and come as early as it can."""
    operations = crash.recording.operations
    if not crash.loss:
        if crash.earlier or TRAITS[fault].is_kill:
            return ()
        if not crash.point:
            return ("The checker fails even before the program's first write.",)
        return ("No write need be lost, so no sync would help: a kill here does the same.",)
    last = operations[crash.point - 1].step
    early = [piece for piece in sorted(crash.loss) if operations[piece.operation].step < last]
    if not early:
        return (
            f"Step {last} is not atomic, and a power loss can tear it before any sync could "
            "follow.",
        )
    operation = operations[early[-1].operation]
    return (
        f"An {_sync_for(operation, early[-1])}, after step {operation.step} and before step "
        f"{last}, "
        "would have saved it.",
    )
