"""Plants a bug in a copy of a target, and runs a target under one fault."""

from crashtest.benchmarks.planted_faults import plant
from crashtest.config.options import Options
from crashtest.search.runner import questions, run_target

__all__ = ["plant", "run"]


def run(manifest, fault, properties=(), **bounds):
    """The result of one fault, on one core. The survey's later rounds take longer than most tests,
    so by default it has only the first, which is the minimum behind a pass."""
    options = Options(**{"workloads": 60, "jobs": 1, "failures": 1, "survey_rounds": 1, **bounds})
    (result,) = run_target(manifest, questions(manifest, [fault], properties), options)
    return result
