"""Runs every cost benchmark on some targets, and returns a chart for each."""

from collections.abc import Sequence

from crashtest.base.charts import Chart
from crashtest.benchmarks.costs.suite import Effort, all_charts
from crashtest.benchmarks.costs.survey import Survey
from crashtest.config.manifest import Manifest
from crashtest.search.runner import Status


def measure_survey(survey: Survey, seconds: float) -> list[Chart]:
    """Run the benchmarks on a survey's targets. Afterwards `survey.failures` lists what failed."""
    return all_charts(survey, Effort.of(seconds)) if survey.subjects else []


def measure(
    manifests: Sequence[Manifest], seconds: float = 2.0, status: Status = lambda _: None
) -> list[Chart]:
    """Build these targets and run the benchmarks on them.

    A value is None where a benchmark does not apply, or failed. A failure is described at the end
    of its chart's `method`. A target that is not an allocator, or is not installed, has no series.
    """
    return measure_survey(Survey(manifests, status), seconds)
