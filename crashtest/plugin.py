"""The pytest plugin: its options, the `crash` marker and fixture, and the closing summary.

pytest loads this file in every project where crashtest is installed. So it imports the rest of
crashtest only when a test asks for the fixture, or a seed is given.
"""

from typing import TYPE_CHECKING

import pytest

from crashtest.pytest_support.user_properties import (
    SAMPLED_PROPERTY,
    SEED_PROPERTY,
    STATES_PROPERTY,
)

if TYPE_CHECKING:
    from crashtest.pytest_support.fixture import CrashTester


class _Summary:
    """Prints what the crash tests checked, at the end of a run.

    It reads the tests' reports, so it also counts what ran on pytest-xdist's workers.
    """

    def __init__(self) -> None:
        self._states: list[int] = []
        self._sampled: list[str] = []
        self._seeds: list[str] = []

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        for name, value in report.user_properties if report.when == "call" else ():
            if name == STATES_PROPERTY:
                self._states.append(int(str(value)))
            elif name == SAMPLED_PROPERTY:
                self._sampled.append(str(value))
            elif name == SEED_PROPERTY and report.failed:
                self._seeds.append(str(value))

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if not self._states:
            return
        terminalreporter.section("crash states")
        runs = f"{len(self._states):,} run{'s' * (len(self._states) != 1)}"
        terminalreporter.line(f"{sum(self._states):,} crash states checked in {runs}")
        for text in dict.fromkeys(self._sampled):
            terminalreporter.line(text)
        for seed in self._seeds:
            terminalreporter.line(f"crashtest replay {seed}")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("crashtest")
    group.addoption(
        "--crash-profile",
        choices=("quick", "thorough"),
        default="quick",
        help="How much crash tests explore. Default: quick.",
    )
    group.addoption(
        "--crash-reports",
        default="crashtest-reports",
        metavar="DIR",
        help="Where a failing crash test writes its page. Default: crashtest-reports.",
    )
    group.addoption(
        "--crash-seed",
        default="0",
        metavar="SEED",
        help="A number that chooses the workloads (default: 0), or the ct1- seed of a violation: "
        "crash tests of its target and fault then replay it, and the others are skipped.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "crash: a crash-consistency test")
    config.pluginmanager.register(_Summary())
    if config.getoption("crash_seed") != "0":
        from crashtest.pytest_support.fixture import parse_seed_option

        parse_seed_option(config)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """A test that uses the fixture is a crash test, marked or not."""
    for item in items:
        if "crash" in getattr(item, "fixturenames", ()):
            item.add_marker("crash")


@pytest.fixture
def crash(request: pytest.FixtureRequest) -> "CrashTester":
    """Crash-test an allocator: `crash.check("target.toml")`."""
    from crashtest.pytest_support.fixture import CrashTester

    return CrashTester(request)
