"""Says in a few sentences which design suits which need, from one run's verdicts and costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crashtest.base.charts import show_value
from crashtest.base.faults import TRAITS
from crashtest.base.vocabulary import COMPARED_FAULTS
from crashtest.output.cost_tables import LONGEST, Column
from crashtest.output.guarantees import Group, Row, faults_of, listed, promised_peers
from crashtest.output.marks import HARMED, LEAKS, MAY_LEAK, MEANINGS, SOUND, SURVIVING

_STALL_MICROSECONDS = 5000
_LEAK_TERMS = {
    SOUND: ", with no leak",
    LEAKS: ", if a crash may leak the objects in flight",
    MAY_LEAK: ", if leaks do not matter",
}


@dataclass(frozen=True)
class Advice:
    """A sentence or two, in three parts so that the names can stand out."""

    before: str
    names: str
    after: str


def _figure(column: Column, name: str) -> str:
    return f"{show_value(column.values[name])}{' ' * (column.unit != '%')}{column.unit}"


def _strengths(group: Group, columns: Sequence[Column]) -> str:
    praises: dict[tuple[str, ...], list[str]] = {}
    for column in columns:
        if column.praise and (leaders := column.leaders(group)):
            figures = listed(_figure(column, name) for name in leaders)
            praises.setdefault(tuple(leaders), []).append(f"{column.praise} ({figures})")
    clauses = [f"{listed(names)} had {listed(said)}" for names, said in praises.items()]
    return f" Of these, {'; '.join(clauses)}." if clauses else ""


def _stalls(group: Group, columns: Sequence[Column]) -> str:
    longest = next((column.values for column in columns if column.heading == LONGEST), {})
    stalls = [
        f"{name} stalled for up to {show_value(longest[name] / 1000)} ms"
        for name in group.names()
        if longest.get(name, 0) > _STALL_MICROSECONDS
    ]
    return f" In a nearly full heap, {listed(stalls)}." if stalls else ""


def _recommendation(group: Group, columns: Sequence[Column]) -> Advice:
    guarantee = group.guarantee
    need = f"to survive {guarantee.crash()}{_LEAK_TERMS[guarantee.leaks]}"
    if group.is_restart_only():
        need = "if the heap is always closed cleanly"
    elif guarantee.at_checkpoints:
        need += ", if the work since the last checkpoint may be lost"
    need = need[0].upper() + need[1:] if guarantee.is_allocator else f"For a structure, {need}"
    costs = _strengths(group, columns) + _stalls(group, columns)
    return Advice(f"{need}: ", listed(group.names(), "or"), f".{costs}")


def _warnings(group: Group, groups: Sequence[Group]) -> Iterator[Advice]:
    """For designs that are not recommended. Those with the same trouble share a sentence."""
    names: dict[str, list[str]] = {}
    for row in group.rows:
        peers = promised_peers(row, groups)
        like = f". What was promised did hold for {listed(peers)}" if peers else ""
        names.setdefault(_trouble(row) + like, []).append(row.design.name)
    for trouble, alike in names.items():
        yield Advice("This run cannot recommend ", listed(alike, "or"), f": {trouble}.")


def _trouble(row: Row) -> str:
    faults: dict[str, list[str]] = {}
    for fault in row.results:
        if broken := row.broken_promises(fault):
            faults.setdefault(listed(broken), []).append(fault)
    if faults:
        breaches = (f"{names} under {listed(under)}" for names, under in faults.items())
        return f"a promise broke ({'; '.join(breaches)})"
    harmed = row.marked(HARMED)
    return f"a property broke under {listed(harmed)}" if harmed else "too little was judged"


def advice(groups: Sequence[Group], columns: Sequence[Column]) -> Iterator[Advice]:
    for group in groups:
        if group.guarantee.survived:
            yield _recommendation(group, columns)
        else:
            yield from _warnings(group, groups)


def evidence(groups: Sequence[Group]) -> str:
    """How much testing stands behind the recommendations."""
    rows = [row for group in groups if group.guarantee.survived for row in group.rows]
    passes = [row.results[fault] for row in rows for fault in row.marked(*SURVIVING)]
    sentences = []
    if passes:
        thinnest = min(passes, key=lambda result: result.workloads)
        count = f"{thinnest.workloads:,} workload{'s' * (thinnest.workloads != 1)}"
        sentences.append(
            "A pass means that this run found no failure, not that there is none. The thinnest "
            f"rests on {count} ({thinnest.target} under {thinnest.fault})."
        )
    if sampled := dict.fromkeys(result.target for result in passes if not result.exhaustive):
        sentences.append(f"For {listed(sampled)}, some passes rest on a sample of the images.")
    unpromised: dict[str, list[str]] = {}
    for result in passes:
        if not result.promised and not TRAITS[result.fault].is_clean:
            unpromised.setdefault(result.target, []).append(result.fault)
    sentences += [
        f"The manifest of {name} promises nothing under {listed(faults, 'or')}."
        for name, faults in unpromised.items()
    ]
    if untried := [fault for fault in COMPARED_FAULTS if fault not in faults_of(groups)]:
        sentences.append(f"This run did not try {listed(untried, 'or')}.")
    return " ".join(sentences)


def key(groups: Sequence[Group]) -> list[list[tuple[str, str]]]:
    """The meanings of the matrix's faults, and of the marks that are in it."""
    faults = faults_of(groups)
    used = {row.mark(fault) for group in groups for row in group.rows for fault in faults}
    return [
        [(fault, TRAITS[fault].meaning) for fault in faults],
        [(mark, meaning) for mark, meaning in MEANINGS.items() if mark in used],
    ]
