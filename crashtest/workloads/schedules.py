"""Gives steps their threads, and the places at which those are preempted.

A step's `pause` says where: see `enum pause` in the engine's records.h.
"""

from crashtest.base.records import C
from crashtest.base.steps import Step

SCHEDULE_BYTES = 3

# Each kind of pause with the most that it counts to. A step gets any row with equal chance.
_PAUSES = (
    (C.PAUSE_AT_POINT, 0),
    (C.PAUSE_AT_POINT, 0),
    *((C.PAUSE_AT_POINT, most) for most in (6, 12, 24, 64, 256)),
    *((C.PAUSE_AT_BARRIER, most) for most in (2, 4, 12)),
    *((C.PAUSE_AT_LOAD, most) for most in (8, 32, 256)),
    (C.PAUSE_BUFFERED, 12),
    (C.PAUSE_AFTER_RELEASE, 1),
    (C.PAUSE_AFTER_RELEASE, 3),
)
# The row of PAUSE_BUFFERED stands for all of these.
_HIDING = (
    *((C.PAUSE_AT_DRAIN, most) for most in (1, 1, 2, 6)),
    *((C.PAUSE_BUFFERED, most) for most in (4, 12, 32)),
    (C.PAUSE_BUFFERED + C.PAUSE_BUFFERED_SPAN, 8),  # only the latest store
)
_HOLDS = (0, 0, 1, 2)


def hiding_pause(choice: int) -> int:
    """From a drawn byte, a pause that leaves stores in the thread's store buffer."""
    number, way = divmod(choice, len(_HIDING))
    kind, most = _HIDING[way]
    return int(kind + 1 + number % most)


def _pause(row: int, number: int) -> int:
    kind, most = _PAUSES[row]
    if kind == C.PAUSE_BUFFERED:
        return hiding_pause(number)
    return int(kind + 1 + number % most) if most else 0


def thread_count(choice: int, most: int) -> int:
    """For a workload, from a drawn byte. Two threads meet most often, and all must be tried."""
    if choice < 64:
        return 1
    return min(2, most) if choice < 160 else most


def scheduled(step: Step, choices: bytes, threads: int) -> Step:
    """Use SCHEDULE_BYTES drawn bytes to give a step its thread and its pauses."""
    row, thread = divmod(choices[0], 16)
    pause = _pause(row, choices[1])
    if not pause:
        return step._replace(thread=thread % threads, pause=0, hold=0, again=0)
    second, hold = divmod(choices[2], len(_HOLDS))
    is_stopped_twice = second >= 3 * len(_PAUSES)  # one time in four
    again = _pause(second % len(_PAUSES), choices[1] // 32) if is_stopped_twice else 0
    return step._replace(thread=thread % threads, pause=pause, hold=_HOLDS[hold], again=again)


def other_thread(stopped: Step, wanted: int, threads: int) -> int:
    """The wanted thread, unless it is that of a step which is stopped."""
    return (wanted + 1) % threads if wanted == stopped.thread else wanted


def unscheduled(step: Step) -> Step:
    return step._replace(thread=0, pause=0, hold=0, again=0)
