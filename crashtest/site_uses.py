"""What the target's code did in a run, by call path, and the warnings that follow from it."""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterable

from crashtest.helpers import Helpers
from crashtest.protocol import Frames, Reply
from crashtest.records import C
from crashtest.results import TraceWarning
from crashtest.symbols import Line, resolve_frames, stack_of

Use = tuple[int, Frames]  # a kind of event, and its call path

_RECORD = struct.Struct(f"{C.SITE_DEPTH * 8}s3Q")
_WARNINGS = {
    C.EVENT_CLWB: "clean-flush",
    C.EVENT_CLFLUSH: "clean-flush",
    C.EVENT_FENCE: "idle-fence",
    C.EVENT_STRAY_FLUSH: "stray-flush",
}
_REMEMBERED_WORKLOADS = 5000


def _use(key: tuple[int, bytes]) -> Use:
    return key[0], tuple(frame for frame in memoryview(key[1]).cast("Q") if frame)


class SiteUses:
    def __init__(self) -> None:
        self.modules: tuple[str, ...] = ()
        self._counts: Counter[tuple[int, bytes]] = Counter()
        self._wasted: Counter[tuple[int, bytes]] = Counter()
        self._workloads: dict[tuple[int, bytes], list[int]] = defaultdict(list)

    def add(self, reply: Reply, workload: int) -> None:
        self.modules = max(self.modules, reply.modules, key=len)
        for frames, kind, count, wasted in _RECORD.iter_unpack(reply.site_uses):
            self._counts[kind, frames] += count
            if wasted:
                self._wasted[kind, frames] += wasted
            if kind != C.EVENT_STORE and workload < _REMEMBERED_WORKLOADS:
                self._workloads[kind, frames].append(workload)

    def workloads(self) -> dict[Use, list[int]]:
        """For each use, the numbers of the workloads that made it. Those of stores are not kept."""
        return {_use(key): self._workloads[key] for key in self._counts}

    def stacks(self, uses: Iterable[Use]) -> dict[Use, list[Line]]:
        listed = list(uses)
        lines = resolve_frames(self.modules, (frame for _, frames in listed for frame in frames))
        return {use: stack_of(use[1], lines) for use in listed}

    def warnings(self) -> tuple[TraceWarning, ...]:
        if not self._wasted:
            return ()
        stacks = self.stacks(map(_use, self._counts))
        helpers = Helpers((kind, stack) for (kind, _), stack in stacks.items())
        wasted: Counter[tuple[str, Line]] = Counter()
        totals: Counter[tuple[bool, Line]] = Counter()
        for key, count in self._counts.items():
            if key[0] in _WARNINGS:
                line = helpers.caller(stacks[_use(key)])
                wasted[_WARNINGS[key[0]], line] += self._wasted[key]
                totals[key[0] == C.EVENT_FENCE, line] += count
        return tuple(
            TraceWarning(kind, str(line), line.call, count, totals[kind == "idle-fence", line])
            for (kind, line), count in wasted.most_common()
            if count
        )
