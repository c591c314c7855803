"""Makes the `crash` fixture at home in a test that has Hypothesis's `@given`.

Hypothesis has no public way to change a test's settings from outside, or to tell its last example
from the others. Everything that relies on its private names is here.
"""

import inspect

import pytest
from hypothesis import HealthCheck, currently_in_test_context, is_hypothesis_test, settings
from hypothesis.control import current_build_context

_SETTINGS_ATTRIBUTE = "_hypothesis_internal_use_settings"


def _has_other_function_fixtures(request: pytest.FixtureRequest) -> bool:
    by_name = getattr(getattr(request.node, "_fixtureinfo", None), "name2fixturedefs", {})
    names = inspect.signature(request.function).parameters.keys() - {"crash"}
    names -= getattr(getattr(request.node, "callspec", None), "params", {}).keys()
    return any(by_name[name][-1].scope == "function" for name in names & by_name.keys())


def adapt_settings(request: pytest.FixtureRequest) -> None:
    """Lift three of Hypothesis's defaults, which do not suit a crash test.

    Exploring a workload may well take longer than the default deadline. Hypothesis warns if it is
    used within its own test, as it is when we shrink a failure. And it warns that a fixture is not
    reset between examples, but ours needs no reset. A deadline that the user chose stays, and so
    does the last warning if the test has another fixture to which it applies.
    """
    test = getattr(request.function, "__func__", request.function)
    current = getattr(test, _SETTINGS_ATTRIBUTE, None)
    if current is None or not is_hypothesis_test(test):
        return
    suppressed = {*current.suppress_health_check, HealthCheck.nested_given}
    if not _has_other_function_fixtures(request):
        suppressed.add(HealthCheck.function_scoped_fixture)
    is_default = current.deadline == settings.get_profile("default").deadline
    deadline = None if is_default else current.deadline
    adapted = settings(current, deadline=deadline, suppress_health_check=list(suppressed))
    setattr(test, _SETTINGS_ATTRIBUTE, adapted)


def is_running() -> bool:
    return currently_in_test_context()


def is_trying_an_example() -> bool:
    """Whether Hypothesis is still searching or shrinking, so that nobody will read a report."""
    return is_running() and not getattr(current_build_context(), "is_final", True)
