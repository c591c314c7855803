"""Makes the survey: the few short workloads with which every run begins.

Between them they have every kind of step and every range of size that the target allows. So what a
pass has covered at the least does not depend on chance.
"""

import itertools
from collections.abc import Iterator

from crashtest.base.records import C
from crashtest.base.steps import SIZED, Kind, Step
from crashtest.config.manifest import Manifest
from crashtest.workloads.allocator_steps import Abilities
from crashtest.workloads.keys_and_values import KeysAndValues
from crashtest.workloads.structure_operations import OperationGenerator
from crashtest.workloads.variations import Example, applying

_SMALL = 24
_LARGEST_SMALL_BYTES = 2048
_LARGEST_BYTES = 32 << 20
_LARGEST_WRITTEN_BYTES = 512 << 10  # in full
_BURST = 70  # more than the bits of a word
_DRAWN_WORKLOADS = 3
_DRAWN_STEPS = 12
_RUN_OF_KEYS = 20


def range_of_sizes(manifest: Manifest) -> list[int]:
    """One in each doubling, and the largest that may be asked for."""
    most = min(manifest.heap_size // 2, _LARGEST_BYTES)
    if manifest.collector:
        most = min(most, _LARGEST_WRITTEN_BYTES)
    most = min(most, manifest.max_size)
    doublings = (3 << power for power in itertools.count(2))
    return [1, *itertools.takewhile(lambda size: size < most, doublings), most]


def _come_and_go(sizes: list[int]) -> list[Step]:
    """Each size is allocated new, freed beside a neighbour, and allocated where one was freed."""
    return [
        step
        for size in sizes
        for step in (
            Step(size=size, repeat=2, label=1),
            Step(Kind.FREE, which=1, label=1),
            Step(size=size),
        )
    ]


def _one_at_a_time(sizes: list[int]) -> list[Step]:
    """For sizes of which the heap may hold few. Each object lives through a reopening."""
    written = max((size for size in sizes if size <= _LARGEST_WRITTEN_BYTES), default=0)
    return [
        step
        for size in sizes
        for step in (
            Step(size=size, label=1, whole=int(size == written > C.WHOLLY_WRITTEN_BYTES)),
            Step(Kind.REOPEN),
            Step(Kind.FREE, label=1),
        )
    ]


def _on_threads(steps: list[Step], threads: int) -> list[Step]:
    """The same steps on each thread in turn, one of which then ends."""
    if threads == 1:
        return []
    enough = itertools.islice(itertools.cycle(steps), max(len(steps), threads))
    spread = [
        step._replace(thread=(index + 1) % threads, pause=2 * (index % 2))
        for index, step in enumerate(enough)
    ]
    return [*spread, Step(Kind.END_THREAD, thread=1)]


def _every_kind(abilities: Abilities) -> list[Step]:
    def on_one(kind: Kind, size: int = _SMALL) -> Step:
        return Step(kind, size if kind in SIZED else 1)

    pair = [on_one(Kind.ALLOC), on_one(Kind.FREE)._replace(which=1)]
    steps = [Step(size=2 * _SMALL, refs=2, repeat=2), Step(size=_SMALL, repeat=3)]
    steps += map(on_one, (Kind.WRITE, Kind.LINK, Kind.MOVE, Kind.REPLACE, Kind.SCRATCH))
    steps += [Step(Kind.CHECKPOINT), on_one(Kind.REALLOC, 5 * _SMALL), on_one(Kind.REALLOC, 16)]
    steps += [Step(Kind.REROOT), Step(Kind.BATCH, _SMALL, repeat=4)]
    for head in (Kind.TRANSACTION, Kind.ABORT):
        steps += [Step(head, repeat=len(pair)), *pair]
    steps += _on_threads([*pair, *pair], abilities.threads)
    steps += [Step(Kind.DROP), Step(Kind.CHECKPOINT), Step(Kind.REOPEN), *pair]
    return [step for step in steps if abilities.allows(Kind(step.kind))]


def _allocator_plans(manifest: Manifest, abilities: Abilities) -> Iterator[list[Step]]:
    sizes = range_of_sizes(manifest)
    small = [size for size in sizes if size <= _LARGEST_SMALL_BYTES]
    middling = [size for size in sizes if _LARGEST_SMALL_BYTES < size <= C.WHOLLY_WRITTEN_BYTES]
    large = [size for size in sizes if size > C.WHOLLY_WRITTEN_BYTES]
    yield _every_kind(abilities)
    yield _come_and_go(small)
    yield from (_one_at_a_time(some) for some in (middling, large) if some)
    burst = [Step(size=_SMALL, repeat=_BURST), Step(Kind.FREE, repeat=_BURST)]
    full = [*burst, Step(Kind.FILL)]
    if abilities.allows(Kind.TRANSACTION):  # what it frees is all the room that there is
        full += [Step(Kind.TRANSACTION, repeat=2), Step(Kind.FREE), Step(size=_SMALL)]
    yield [*full, Step(Kind.FREE, repeat=4), Step(size=_SMALL)]


def _of_allocator(manifest: Manifest, abilities: Abilities) -> Iterator[Example]:
    plans = list(_allocator_plans(manifest, abilities))
    yield from (Example(tuple(plan)) for plan in plans)
    if abilities.features & C.FEATURE_DESTINATIONS:
        yield from (Example(tuple(step._replace(plain=1) for step in plan)) for plan in plans)


def _of_keys_and_values(keys: int) -> Iterator[Example]:
    spelt = KeysAndValues(keys).spelt
    single = [*spelt("put", [1]), *spelt("get", [1]), *spelt("put", [1], "bb"), *spelt("get", [0])]
    lengths = (spelt("put", [power], "c" * 3 * 2**power)[0] for power in range(8))
    yield applying([*single, *spelt("delete", [0, 1]), *lengths])
    values = (spelt("put", [7], value)[0] for value in ("d" * 500, "e", "f" * 500))
    yield applying([*values, *spelt("delete", [7])])
    run = range(_RUN_OF_KEYS)
    yield applying([*spelt("put", run, "g" * 40), *spelt("delete", run)])


def _with_interludes(example: Example, abilities: Abilities) -> Example:
    """The same operations, with a checkpoint and a reopening among them, and then on threads."""
    steps = list(example.steps)
    third = len(steps) // 3
    checkpoint = [Step(Kind.CHECKPOINT)] if abilities.allows(Kind.CHECKPOINT) else []
    steps[2 * third : 2 * third] = [Step(Kind.REOPEN)]
    steps[third:third] = checkpoint
    steps += _on_threads([step for step in steps if not step.kind][:4], abilities.threads)
    return Example(tuple(steps), example.operations)


def _of_structure(manifest: Manifest, abilities: Abilities, seed: int) -> Iterator[Example]:
    """Nothing is known of a user's own operations, so those are drawn."""
    examples = _of_keys_and_values(manifest.keys)
    if manifest.operations:
        alone = Abilities(0, collector=False, threads=1)
        drawn = OperationGenerator(manifest, seed, alone, _DRAWN_STEPS)
        examples = (Example(*drawn.workload(-2 * turn - 2)) for turn in range(_DRAWN_WORKLOADS))
    return (_with_interludes(example, abilities) for example in examples)


def survey(manifest: Manifest, abilities: Abilities, seed: int) -> list[Example]:
    if manifest.kind == "structure":
        return list(_of_structure(manifest, abilities, seed))
    return list(_of_allocator(manifest, abilities))


def in_round(example: Example, depth: int) -> Example:
    """The first round runs on one processor, the second on the others, and in the last the threads
    move about, and go on after a crash without looking."""
    if depth == C.SURVEY_ONE_IMAGE:
        return example
    is_last = depth == C.SURVEY_IN_DEPTH
    first = C.PROCESSOR_COUNT if is_last else 1
    steps = (
        step._replace(processor=first + index % (C.PROCESSOR_COUNT - 1), hasty=int(is_last))
        for index, step in enumerate(example.steps)
    )
    return Example(tuple(steps), example.operations)
