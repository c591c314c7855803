"""Counts the stores, flushes and fences of a run by the call path that made them.

The counts give the warnings about wasted flushes and fences. They also tell `crashtest mutate`
which workloads reach each flush. Here a "site" is a call path, and a "use" is a site together with
a kind of event.
"""

import functools
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from crashtest.base.records import C
from crashtest.base.results import TraceWarning
from crashtest.explaining.persist_helpers import Helpers
from crashtest.explaining.source_lines import Line, resolve_frames, stack_of
from crashtest.workers.protocol import Frames, Reply

Use = tuple[int, Frames]  # a kind of event, and its call path

_RECORD = struct.Struct(f"{(C.SITE_DEPTH + 1) * 8}s2Q")
_WARNINGS = {
    C.EVENT_CLWB: "clean-flush",
    C.EVENT_CLFLUSH: "clean-flush",
    C.EVENT_FENCE: "idle-fence",
    C.EVENT_STRAY_FLUSH: "stray-flush",
}
_REMEMBERED_WORKLOADS = 5000
VARIATIONS = -1  # in a list of workloads' numbers, it stands for all the variations


@functools.lru_cache(maxsize=1 << 16)
def _use(key: bytes) -> Use:
    *frames, kind = memoryview(key).cast("Q")
    return kind, tuple(frame for frame in frames if frame)


@dataclass(slots=True)
class _Total:
    count: int = 0
    wasted: int = 0
    workloads: list[int] = field(default_factory=list)


class SiteUses:
    def __init__(self) -> None:
        self.modules: tuple[str, ...] = ()
        self._totals: dict[bytes, _Total] = defaultdict(_Total)

    def add(self, reply: Reply, workload: int) -> None:
        self.modules = max(self.modules, reply.modules, key=len)
        totals, remembered = self._totals, workload < _REMEMBERED_WORKLOADS
        for key, count, wasted in _RECORD.iter_unpack(reply.site_uses):
            total = totals[key]
            total.count += count
            total.wasted += wasted
            if remembered:
                total.workloads.append(workload)

    def add_variation(self, reply: Reply) -> None:
        """Note what the search's variation of a workload reached. It is left out of the counts."""
        self.modules = max(self.modules, reply.modules, key=len)
        for key, _, _ in _RECORD.iter_unpack(reply.site_uses):
            if VARIATIONS not in self._totals[key].workloads[:1]:
                self._totals[key].workloads.insert(0, VARIATIONS)

    def workloads(self) -> dict[Use, list[int]]:
        """For each use, the numbers of the workloads that made it."""
        return {_use(key): total.workloads for key, total in self._totals.items()}

    def stacks(self, uses: Iterable[Use]) -> dict[Use, list[Line]]:
        listed = list(uses)
        lines = resolve_frames(self.modules, (frame for _, frames in listed for frame in frames))
        return {use: stack_of(use[1], lines) for use in listed}

    def warnings(self) -> tuple[TraceWarning, ...]:
        if not any(total.wasted for total in self._totals.values()):
            return ()
        stacks = self.stacks(map(_use, self._totals))
        helpers = Helpers((kind, stack) for (kind, _), stack in stacks.items())
        wasted: Counter[tuple[str, Line]] = Counter()
        totals: Counter[tuple[bool, Line]] = Counter()
        for key, total in self._totals.items():
            use = _use(key)
            if use[0] in _WARNINGS:
                line = helpers.caller(stacks[use])
                wasted[_WARNINGS[use[0]], line] += total.wasted
                totals[use[0] == C.EVENT_FENCE, line] += total.count
        return tuple(
            TraceWarning(kind, str(line), line.call, count, totals[kind == "idle-fence", line])
            for (kind, line), count in wasted.most_common()
            if count
        )
