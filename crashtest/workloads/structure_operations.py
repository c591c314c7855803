"""Generates the workloads for a data structure.

An operation is a request such as "put k01 a". Operations come from the Hypothesis strategy that the
manifest names, or else they are the default ones, on keys and values.
"""

import random
from collections.abc import Callable
from typing import Protocol

from crashtest.base.steps import Kind, Operation, Step, Workload
from crashtest.config.manifest import Manifest
from crashtest.workloads.allocator_steps import Abilities, length_of
from crashtest.workloads.keys_and_values import KeysAndValues
from crashtest.workloads.schedules import SCHEDULE_BYTES, other_thread, scheduled, thread_count

_CHECKPOINT_SHARE = 0.25
_REOPEN_SHARE = 0.02
_END_THREAD_SHARE = 0.03
_RIVAL_SHARE = 0.5  # of the operations that come while another is stopped


class Source(Protocol):
    def draw(self, key: str) -> list[Operation]:
        """One operation or a few, which depend on the key alone."""

    def fillings(self, most: int, chance: random.Random) -> list[list[Operation]]:
        """Runs of operations that fill the structure with up to so many entries."""

    def rival(self, operation: Operation, chance: random.Random) -> Operation:
        """An operation that is likely to touch the same data."""

    def simplify(self, operation: Operation, fails: Callable[[bytes], bool]) -> None:
        """Call `fails` on ever simpler operations."""


def source_of(manifest: Manifest) -> Source:
    if manifest.operations:
        from crashtest.workloads.users_operations import UsersOperations  # which loads Hypothesis

        return UsersOperations(manifest.operations)
    return KeysAndValues(manifest.keys)


class OperationGenerator:
    """Draws the search's workloads. Each depends only on the seed and its own number."""

    def __init__(
        self, manifest: Manifest, seed: int, abilities: Abilities, most_steps: int
    ) -> None:
        self._source = source_of(manifest)
        self._seed = seed
        self._abilities = abilities
        self._most_steps = most_steps

    def _interlude(self, chance: random.Random, threads: int) -> list[Step]:
        """Now and then a step that is no operation."""
        if self._abilities.allows(Kind.CHECKPOINT) and chance.random() < _CHECKPOINT_SHARE:
            return [Step(Kind.CHECKPOINT)]
        if threads > 1 and chance.random() < _END_THREAD_SHARE:
            return [Step(Kind.END_THREAD)]
        return [Step(Kind.REOPEN)] if chance.random() < _REOPEN_SHARE else []

    def _schedule(
        self, steps: list[Step], operations: list[Operation], threads: int, chance: random.Random
    ) -> None:
        """A concurrent structure goes wrong where operations that overlap touch the same data."""
        for index, step in enumerate(steps):
            step = scheduled(step, chance.randbytes(SCHEDULE_BYTES), threads)
            before = steps[index - 1] if index else Step()
            if before.pause and not before.kind and not step.kind:
                step = step._replace(thread=other_thread(before, step.thread, threads))
                if chance.random() < _RIVAL_SHARE:
                    stopped = operations[before.which]
                    operations[step.which] = self._source.rival(stopped, chance)
            steps[index] = step

    def workload(self, number: int) -> tuple[Workload, tuple[Operation, ...]]:
        key = f"{self._seed}/{number}"
        chance = random.Random(f"{key}/choices")
        length = length_of(self._seed, number, self._most_steps)
        threads = thread_count(chance.getrandbits(8), self._abilities.threads)
        steps: list[Step] = []
        operations: list[Operation] = []
        while len(steps) < length:
            steps += self._interlude(chance, threads) if steps else []
            for operation in self._source.draw(f"{key}/{len(steps)}"):
                steps.append(Step(which=len(operations)))
                operations.append(operation)
        del steps[length:]
        if threads > 1:
            self._schedule(steps, operations, threads, chance)
        return tuple(steps), tuple(operations)
