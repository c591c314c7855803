"""Finds out what kind of design a target is, and how much to test it, for `crashtest compare`."""

from dataclasses import replace

from crashtest.base.records import C
from crashtest.building.build import build_target
from crashtest.config.manifest import Manifest
from crashtest.config.options import Options
from crashtest.output.guarantees import Design
from crashtest.workers.worker import Worker


def design_of(manifest: Manifest) -> Design:
    with Worker(build_target(manifest)) as worker:
        return Design(
            manifest.name,
            manifest.description,
            is_allocator=manifest.kind == "allocator",
            has_checkpoints=bool(worker.features & C.FEATURE_CHECKPOINTS),
            is_prebuilt=len(worker.build.translations.listed()) > 1,
        )


def options_for(design: Design, options: Options, prebuilt_workloads: int | None) -> Options:
    """A large library recovers so slowly that a time which suits the others gives it a workload
    or two. It gets a number of workloads instead, and no second pass for further failures unless
    the user asked for them."""
    if not (design.is_prebuilt and prebuilt_workloads):
        return options
    failures = options.failures if "failures" in options.given else 1
    return replace(options, workloads=prebuilt_workloads, seconds=None, failures=failures)
