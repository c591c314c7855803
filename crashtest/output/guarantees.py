"""Groups designs by the guarantee that a run measured, so that only like is ranked with like.

Two designs are alike if they are of one kind, survived the same faults, leak in the same way, and
become durable at the same moments. A design that broke a promise is like no other: it pays for a
guarantee that it did not give.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from crashtest.base.faults import FLUSHES, SYNCS, durable_by
from crashtest.base.results import BROKEN, HELD, Result
from crashtest.base.vocabulary import FAULTS, PROPERTIES
from crashtest.output.marks import HARMED, LEAKS, MAY_LEAK, REFUSES, SOUND, SURVIVING, mark

_MEMORY_FAULTS = durable_by(FLUSHES)
_DISK_FAULTS = durable_by(SYNCS)
_LEAK_TITLES = {SOUND: "leak-free", LEAKS: "bounded leaks", MAY_LEAK: "data intact"}


@dataclass(frozen=True)
class Design:
    """What a target is, as its manifest and its adapter tell."""

    name: str
    description: str = ""
    is_allocator: bool = True
    has_checkpoints: bool = False
    is_prebuilt: bool = False


@dataclass(frozen=True)
class Row:
    design: Design
    results: Mapping[str, Result]  # by fault

    def mark(self, fault: str) -> str:
        return mark(self.results[fault].properties if fault in self.results else {})

    def marked(self, *marks: str) -> tuple[str, ...]:
        return tuple(fault for fault in self.results if self.mark(fault) in marks)

    def broken_promises(self, fault: str) -> list[str]:
        result = self.results.get(fault)
        return [n for n in result.promised if result.properties.get(n) == BROKEN] if result else []


def listed(words: Iterable[str], last: str = "and") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


@dataclass(frozen=True)
class Guarantee:
    survived: tuple[str, ...] = ()
    others: tuple[str, ...] = ()  # the faults that were tried too
    leaks: str = SOUND  # the worst mark of those survived
    at_checkpoints: bool = False
    is_allocator: bool = True
    is_broken: bool = False

    def covers_power_loss(self) -> bool:
        return not (_DISK_FAULTS | _MEMORY_FAULTS).isdisjoint(self.survived)

    def crash(self) -> str:
        """The worst crash that was survived, without any part of it that was tried and was not."""
        on_memory = not _MEMORY_FAULTS.isdisjoint(self.survived)
        on_disk = not _DISK_FAULTS.isdisjoint(self.survived)
        media = ["persistent memory"] * on_memory + ["a disk"] * on_disk
        lesser = {"restart", "kill", *(_MEMORY_FAULTS if on_memory else ())}
        lesser |= _DISK_FAULTS if on_disk else set()
        if media:
            crash = f"power loss on {listed(media, 'or')}"
        elif "kill" in self.survived:
            crash, lesser = "a kill", {"restart"}
        else:
            return "a clean restart"
        gaps = [fault for fault in self.others if fault in lesser]
        return f"{crash} (except {listed(gaps)})" if gaps else crash


@dataclass(frozen=True)
class Group:
    guarantee: Guarantee
    rows: tuple[Row, ...]

    def names(self) -> list[str]:
        return [row.design.name for row in self.rows]

    def is_ranked(self) -> bool:
        return bool(self.guarantee.survived) and self.guarantee.is_allocator

    def is_restart_only(self) -> bool:
        """Whether every crash that was tried is known to be too much for them."""
        others = self.guarantee.others
        fails = all(row.marked(HARMED, REFUSES) == others for row in self.rows)
        return self.guarantee.survived == ("restart",) and bool(others) and fails

    def title(self) -> str:
        guarantee = self.guarantee
        if not guarantee.survived:
            return "Broke a promise" if guarantee.is_broken else "Nothing was shown to hold"
        title = f"{_LEAK_TITLES[guarantee.leaks]} under {guarantee.crash()}"
        if self.is_restart_only():
            title = "clean restart only"
        elif guarantee.at_checkpoints:
            title = f"durable only at checkpoints; {title}"
        return title[0].upper() + title[1:] if guarantee.is_allocator else f"Structures: {title}"


def _guarantee_of(row: Row) -> Guarantee:
    is_broken = any(map(row.broken_promises, row.results))
    survived = row.marked(*SURVIVING)
    if is_broken or not survived:
        return Guarantee(is_broken=is_broken)
    return Guarantee(
        survived,
        others=tuple(fault for fault in row.results if fault not in survived),
        leaks=max(map(row.mark, survived), key=SURVIVING.index),
        at_checkpoints=row.design.has_checkpoints,
        is_allocator=row.design.is_allocator,
    )


def _weakness(guarantee: Guarantee) -> tuple[int, ...]:
    return (
        not guarantee.survived,
        not guarantee.is_allocator,
        not guarantee.covers_power_loss(),
        guarantee.survived == ("restart",),
        guarantee.at_checkpoints,
        SURVIVING.index(guarantee.leaks),
        -len(guarantee.survived),
    )


def promised_peers(row: Row, groups: Sequence[Group]) -> list[str]:
    """The designs of the weakest group that gave what this one promised, if there is one."""
    promises = {fault: result.promised for fault, result in row.results.items() if result.promised}
    marks = {
        mark(dict.fromkeys(PROPERTIES, BROKEN) | dict.fromkeys(names, HELD))
        for names in promises.values()
    }
    kind = (row.design.is_allocator, row.design.has_checkpoints, LEAKS if LEAKS in marks else SOUND)
    for group in reversed(groups if marks and marks <= {SOUND, LEAKS} else ()):
        given = group.guarantee
        is_alike = (given.is_allocator, given.at_checkpoints, given.leaks) == kind
        if is_alike and promises.keys() <= set(given.survived):
            return group.names()
    return []


def faults_of(groups: Sequence[Group]) -> list[str]:
    tried = {fault for group in groups for row in group.rows for fault in row.results}
    return [fault for fault in FAULTS if fault in tried]


def grouped(compared: Iterable[tuple[Design, Sequence[Result]]]) -> list[Group]:
    """The strongest guarantee comes first."""
    rows: dict[Guarantee, list[Row]] = {}
    for design, results in compared:
        row = Row(design, {result.fault: result for result in results})
        rows.setdefault(_guarantee_of(row), []).append(row)
    return [Group(each, tuple(rows[each])) for each in sorted(rows, key=_weakness)]
