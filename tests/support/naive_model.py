"""The crash model as its rules state it, with no thought for speed.

A trace is a list of events as in litmus.json. An image is a tuple of the values of some words.
"""

import itertools
from collections import defaultdict

LINE_BYTES = 64
PAGE_BYTES = 4096
UNIT_BYTES = {"kill": 8, "evict": LINE_BYTES, "tear": 8, "page": 512}


class Medium:
    def __init__(self, fault):
        self.fault = fault
        self.stores = defaultdict(list)  # by the address of their unit
        self.floors = defaultdict(int)
        self.awaiting_fence = defaultdict(list)  # by thread

    def lengths(self, address, span):
        """How many stores each unit has had, in the aligned span that holds an address."""
        units = [unit for unit in self.stores if unit // span == address // span]
        return [(unit, len(self.stores[unit])) for unit in units]

    def raise_floors(self, lengths):
        for unit, length in lengths:
            self.floors[unit] = max(self.floors[unit], length)

    def follow(self, event):
        op, thread, address = event["op"], event["thread"], event.get("address")
        if op in ("store", "stream"):
            unit = address - address % UNIT_BYTES[self.fault]
            self.stores[unit].append((address, event["value"]))
        if self.fault == "kill":
            self.raise_floors((unit, len(stores)) for unit, stores in self.stores.items())
        elif op == "msync":
            self.raise_floors(self.lengths(address, PAGE_BYTES))
        elif op == "fsync":
            self.raise_floors((unit, len(stores)) for unit, stores in self.stores.items())
        elif self.fault == "page":
            return
        elif op == "clflush":
            self.raise_floors(self.lengths(address, LINE_BYTES))
        elif op in ("clwb", "stream"):
            self.awaiting_fence[thread] += self.lengths(address, LINE_BYTES)
        elif op == "fence":
            self.raise_floors(self.awaiting_fence.pop(thread, []))

    def images(self, words):
        prefixes = [
            [stores[:length] for length in range(self.floors[unit], len(stores) + 1)]
            for unit, stores in self.stores.items()
        ]
        memories = (dict(itertools.chain(*kept)) for kept in itertools.product(*prefixes))
        return {tuple(memory.get(word, 0) for word in words) for memory in memories}


def images_at_end(fault, events, words):
    medium = Medium(fault)
    for event in events:
        medium.follow(event)
    return medium.images(words)


def images_anywhere(fault, events, words):
    ends = range(len(events) + 1)
    return set().union(*(images_at_end(fault, events[:end], words) for end in ends))
