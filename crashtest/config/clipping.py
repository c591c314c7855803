"""Says which of the things that a user asked for a run will not do.

A run that quietly used one thread in place of four would pass for more than it is worth. Each
function here gives sentences for a result's notes. A default that is clipped gets none.
"""

from collections.abc import Iterable

from crashtest.base.faults import TRAITS
from crashtest.config.manifest import MAX_HEAP_BYTES, WHEN_FULL, Manifest
from crashtest.config.options import Options


def _of_manifest(manifest: Manifest) -> list[str]:
    notes = []
    if manifest.declared_threads > manifest.threads:
        notes.append(
            f"The manifest has threads = {manifest.declared_threads}, but crashtest runs at most "
            f"{manifest.threads}."
        )
    if manifest.kind == "structure":
        keys = ["max_size"] * (manifest.max_size != MAX_HEAP_BYTES)
        keys += ["collector"] * manifest.collector
        keys += ["when_full"] * (manifest.when_full != WHEN_FULL[0])
        notes += [f"The manifest's {key} was ignored: it is for an allocator." for key in keys]
    return notes


def _of_threads(manifest: Manifest, threads: int, origin: str) -> list[str]:
    if threads <= manifest.threads:
        return []
    return [
        f"{origin}, but the manifest allows only {manifest.threads}. If the target is thread-safe, "
        f"set threads = {threads} there."
    ]


def of_search(manifest: Manifest, fault: str, options: Options) -> list[str]:
    notes = _of_manifest(manifest)
    if "threads" in options.given:
        notes += _of_threads(manifest, options.threads, f"{options.threads} threads were asked for")
    crashes = options.crashes_under(fault)
    if "crashes" in options.given and crashes < options.crashes:
        notes.append(
            f"{options.crashes:,} crashes were asked for, but {fault} has no further ones."
        )
    if "crashes" in options.given and crashes > options.crashes:
        notes.append(f"1 crash was asked for, but {fault} needs {crashes}, and had them.")
    if (left_out := options.left_out_for(manifest)) and not TRAITS[fault].is_clean:
        notes.append(f"No crash fell in: {', '.join(left_out)}.")
    return notes


def of_adapter(ignored: str) -> list[str]:
    """`ignored` is what the worker says of the functions that it will never call."""
    return [f"Never called: {ignored}."] if ignored else []


def of_seed(manifest: Manifest, threads: int) -> list[str]:
    return _of_threads(manifest, threads, f"The seed has {threads} threads")


def of_replay(ignored: Iterable[str]) -> list[str]:
    """`ignored` names the options of a search that were given together with a seed."""
    names = ", ".join(sorted(ignored))
    return [f"Ignored, because a seed says what to run: {names}."] if names else []
