"""The costs of the designs: write-backs, time, recovery and space. docs/costs.md has the method."""

from collections.abc import Sequence

from crashtest.base.charts import Chart
from crashtest.benchmarks.costs.suite import Effort, all_charts
from crashtest.benchmarks.costs.survey import Survey
from crashtest.config.manifest import Manifest
from crashtest.search.runner import Status


def measure_survey(survey: Survey, seconds: float) -> list[Chart]:
    """Afterwards the survey lists what failed."""
    return all_charts(survey, Effort.of(seconds)) if survey.subjects else []


def measure(
    manifests: Sequence[Manifest], seconds: float = 2.0, status: Status = lambda _: None
) -> list[Chart]:
    """A value is None where a benchmark does not apply, or failed. A failure is told at the end of
    its chart's method. A target that is no allocator, or is not installed, has no series."""
    return measure_survey(Survey(manifests, status), seconds)
