"""The table of faults: the kinds of crash, and all that sets one apart from another.

The engine knows no fault by name. Each request tells it these traits, as a `struct fault`.
"""

from dataclasses import dataclass

FLUSHES, SYNCS = "flushes", "syncs"


@dataclass(frozen=True)
class Fault:
    meaning: str  # completes "It survives ..."
    allowed_by: tuple[str, ...]  # the other faults that can leave each of its images
    unit_bytes: int = 0  # what a power loss keeps or loses together; 0 if the power stays on
    durable_by: str = ""  # FLUSHES and syncs, on persistent memory; or SYNCS alone, on a disk
    loses_changes: bool = False  # to names and sizes, if they were not synced
    kills_first: bool = False  # its first crash is a kill, and the later ones are power losses
    is_clean: bool = False  # it comes only once the heap is closed

    @property
    def is_kill(self) -> bool:
        return not self.unit_bytes and not self.is_clean

    def crashes(self, wanted: int) -> int:
        """How many crashes in a row it makes, if so many are wanted."""
        if self.is_clean:
            return 1
        return max(wanted, 2) if self.kills_first else wanted


# Seeds store a fault's position here: add to the end, and never reorder.
#
# `page` counts as allowing the images of persistent memory. No flush makes a store durable there,
# and the target may take other paths, so only a search of the workload can tell.
TRAITS = {
    "restart": Fault(
        "a clean exit", ("kill", "evict", "tear", "page", "kill-evict", "disk"), is_clean=True
    ),
    "kill": Fault("kill -9", ("evict", "tear", "page", "kill-evict", "disk")),
    "evict": Fault(
        "a power loss that loses cache lines", ("tear", "page", "kill-evict", "disk"), 64, FLUSHES
    ),
    "tear": Fault("a power loss that loses single words", ("page", "disk"), 8, FLUSHES),
    "page": Fault("a power loss that loses disk sectors", ("disk",), 512, SYNCS),
    "kill-evict": Fault(
        "a kill, and then a power loss", ("page", "disk"), 64, FLUSHES, kills_first=True
    ),
    "disk": Fault(
        "a power loss that loses unsynced changes to files and directories",
        (),
        512,
        SYNCS,
        loses_changes=True,
    ),
}


def durable_by(means: str) -> set[str]:
    return {name for name, fault in TRAITS.items() if fault.durable_by == means}
