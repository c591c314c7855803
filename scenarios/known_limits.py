"""Failures that the built-in targets are known to have, and do not promise to avoid.

Each is a target, a fault, the property that breaks, and a pattern for the report's sentence.
"""

LIMITS = [
    # A crash between the allocation and the store that publishes it loses the object.
    ("undolog", "kill", "leak-free", "is allocated, but nothing reaches it"),
    ("undolog", "evict", "leak-free", "is allocated, but nothing reaches it"),
    # Its metadata changes in several stores, with no log.
    ("pointerish", "kill", "recovers", "ct_check says"),
    ("pointerish", "kill", "disjoint", "A further allocation"),
    ("pointerish", "kill", "leak-free", "is allocated, but nothing reaches it"),
    # It never flushes, so any of its lines may be lost.
    ("pointerish", "evict", "recovers", "ct_open returned|ct_check says"),
    ("pointerish", "evict", "durable", "The root should be"),
]
