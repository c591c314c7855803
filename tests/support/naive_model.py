"""The crash model as its rules state it, with no thought for speed.

A trace is a list of events as in litmus.json. An image is a tuple of the values of some words.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

LINE_BYTES = 64
PAGE_BYTES = 4096
UNIT_BYTES = {"kill": 1 << 40, "evict": LINE_BYTES, "tear": 8, "page": 512}


def stores_of(event):
    """The words that an event stores to, each with its value."""
    if event["op"] in ("copy", "write"):
        return [(address, event["value"]) for address in event["addresses"]]
    return [(event["address"], event["value"])] if event["op"] in ("store", "stream") else []


@dataclass(frozen=True)
class Store:
    address: int
    value: int
    op: str
    number: int  # of its event


class Medium:
    def __init__(self, fault):
        self.fault = fault
        self.stores = defaultdict(list)  # by the address of their unit
        self.floors = defaultdict(int)
        self.awaiting_fence = defaultdict(list)  # by thread
        self.numbers = itertools.count()

    def lengths(self, address, span):
        """How many stores each unit has had, in the aligned span that holds an address."""
        units = [unit for unit in self.stores if unit // span == address // span]
        return [(unit, len(self.stores[unit])) for unit in units]

    def raise_floors(self, lengths):
        for unit, length in lengths:
            self.floors[unit] = max(self.floors[unit], length)

    def raise_all_floors(self):
        self.raise_floors((unit, len(stores)) for unit, stores in self.stores.items())

    def store(self, event):
        number = next(self.numbers)
        for address, value in stores_of(event):
            unit = address - address % UNIT_BYTES[self.fault]
            self.stores[unit].append(Store(address, value, event["op"], number))

    def finish(self, event):
        op, thread, address = event["op"], event["thread"], event.get("address")
        if self.fault == "kill" or op == "fsync":
            self.raise_all_floors()
        elif op == "msync":
            self.raise_floors(self.lengths(address, PAGE_BYTES))
        elif self.fault == "page":
            return
        elif op == "clflush":
            self.raise_floors(self.lengths(address, LINE_BYTES))
        elif op in ("clwb", "stream"):
            self.awaiting_fence[thread] += self.lengths(address, LINE_BYTES)
        elif op == "fence":
            self.raise_floors(self.awaiting_fence.pop(thread, []))

    def is_whole(self, one, other):
        return one.number == other.number and one.op == "write" and self.fault in ("kill", "page")

    def may_overtake(self, later, earlier):
        if later.address == earlier.address or self.is_whole(later, earlier):
            return False
        return later.number == earlier.number or (earlier.op == "stream" and self.fault == "evict")

    def choices(self, unit):
        """Each list of its stores that a unit can keep."""
        stores, floor = self.stores[unit], self.floors[unit]
        choices = [(stores[:floor], [])]
        for store in stores[floor:]:
            keeping = [
                ([*kept, store], lost)
                for kept, lost in choices
                if all(self.may_overtake(store, earlier) for earlier in lost)
            ]
            losing = [
                (kept, [*lost, store])
                for kept, lost in choices
                if not any(self.is_whole(store, earlier) for earlier in kept)
            ]
            choices = keeping + losing
        return [kept for kept, _ in choices]

    def images(self, words):
        memories = (
            {store.address: store.value for store in itertools.chain(*kept)}
            for kept in itertools.product(*map(self.choices, self.stores))
        )
        return {tuple(memory.get(word, 0) for word in words) for memory in memories}


def images_at_end(fault, events, words):
    medium = Medium(fault)
    for event in events:
        medium.store(event)
        medium.finish(event)
    return medium.images(words)


def images_anywhere(fault, events, words):
    medium = Medium(fault)
    images = medium.images(words)
    for event in events:
        medium.store(event)
        images |= medium.images(words)
        medium.finish(event)
    return images
