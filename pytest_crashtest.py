"""The pytest plugin: its options, the `crash` marker and fixture, and the closing summary.

pytest loads this file in every project where crashtest is installed, on any system, and the name
`crashtest` may mean something else there. So it imports the package only when a test asks for the
fixture, or a seed is given. And it gives way to a project that has an option, a fixture or a user
property with one of our names.

The wheel also needs a module at its top. Without one, pytest takes the files inside the package for
top-level modules, and rewrites those of a project that have the same names. PYTEST_DONT_REWRITE
"""

from __future__ import annotations  # some of pytest's types are public only in later versions

import contextlib
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from crashtest.pytest_support.fixture import CrashTester

_OPTIONS: dict[str, dict[str, Any]] = {
    "--crash-profile": {
        "choices": ("quick", "thorough"),
        "default": "quick",
        "help": "How much crash tests explore. Default: quick.",
    },
    "--crash-reports": {
        "default": "crashtest-reports",
        "metavar": "DIR",
        "help": "Where a failing crash test writes its page. Default: crashtest-reports.",
    },
    "--crash-seed": {
        "default": "0",
        "metavar": "SEED",
        "help": "A number that chooses the workloads (default: 0), or the ct1- seed of a "
        "violation: crash tests of its target and fault then replay it, and the others are "
        "skipped.",
    },
}
_CANNOT_TEST = 2
_SEED_IS_THEIRS = pytest.StashKey[bool]()
# Set on each test that asked for the fixture, to whether this machine can run it. Its reports carry
# that in an attribute, which also travels from pytest-xdist's workers.
_CAN_TEST = pytest.StashKey[bool]()
_CAN_TEST_ATTRIBUTE = "crashtest_can_test"
_NEVER_RAN_ATTRIBUTE = "crashtest_never_ran"


class _Summary:
    """Prints what the crash tests checked, at the end of a run.

    It reads the tests' reports, so it also counts what ran on pytest-xdist's workers.
    """

    def __init__(self) -> None:
        self._states: list[int] = []
        self._sampled: list[str] = []
        self._seeds: list[str] = []
        self._never_ran: list[str] = []
        self._machine_is_unfit = False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        can_test = getattr(report, _CAN_TEST_ATTRIBUTE, None)
        self._machine_is_unfit |= can_test is False
        if not can_test or report.when != "call":
            return
        from crashtest.pytest_support import user_properties

        if never_ran := getattr(report, _NEVER_RAN_ATTRIBUTE, None):
            self._never_ran.append(never_ran)
        for name, value in report.user_properties:
            if name == user_properties.STATES_PROPERTY:
                self._states.append(int(str(value)))
            elif name == user_properties.SAMPLED_PROPERTY:
                self._sampled.append(str(value))
            elif name == user_properties.SEED_PROPERTY and report.failed:
                self._seeds.append(str(value))

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        is_worker = hasattr(session.config, "workerinput")  # there, 2 would stop the whole run
        failed = session.exitstatus == pytest.ExitCode.TESTS_FAILED
        if self._machine_is_unfit and failed and not is_worker:
            session.exitstatus = _CANNOT_TEST

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if not self._states:
            return
        from crashtest.pytest_support.never_ran import ByTarget

        never_ran = ByTarget()
        for encoded in self._never_ran:
            never_ran.add_encoded(encoded)
        terminalreporter.section("crash states")
        runs = f"{len(self._states):,} run{'s' * (len(self._states) != 1)}"
        terminalreporter.line(f"{sum(self._states):,} crash states checked in {runs}")
        for text in [*dict.fromkeys(self._sampled), *never_ran.lines()]:
            terminalreporter.line(text)
        for seed in self._seeds:
            terminalreporter.line(f"crashtest replay {seed}")


def _is_taken(parser: pytest.Parser, option: str) -> bool:
    try:
        _, unknown = parser.parse_known_and_unknown_args([f"{option}=0"])
    except pytest.UsageError as error:
        return option in str(error).rpartition("error:")[2]
    return not unknown


def _add_options(parser: pytest.Parser) -> list[str]:
    """Add the options whose names are still free, and return those names."""
    free = [option for option in _OPTIONS if not _is_taken(parser, option)]
    for option in free:
        parser.getgroup("crashtest").addoption(option, **_OPTIONS[option])
    return free


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    """If a conftest.py is what loads this plugin, it is too late for the hook below."""
    if any(name.endswith("conftest.py") for name, _ in pluginmanager.list_name_plugin()):
        _add_options(parser)


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(
    early_config: pytest.Config, parser: pytest.Parser, args: list[str]
) -> Generator[None, object, object]:
    """Add our options after the project's own, since pytest stops if a name is added twice.

    Until then pytest takes their values for paths, and would look for conftest.py in those.
    """
    if _OPTIONS.keys() & args:
        pairs = zip(["", *args], args, strict=False)
        others = [word for before, word in pairs if not _OPTIONS.keys() & {before, word}]
        early_config.known_args_namespace.file_or_dir = parser.parse_known_args(others).file_or_dir
    try:
        return (yield)
    finally:
        early_config.stash[_SEED_IS_THEIRS] = "--crash-seed" not in _add_options(parser)


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "crash: a crash-consistency test")
    config.pluginmanager.register(_Summary())
    if not config.stash.get(_SEED_IS_THEIRS, False) and config.getoption("crash_seed", "0") != "0":
        _require_valid_seed(config)


def _require_valid_seed(config: pytest.Config) -> None:
    from crashtest.base.errors import CannotTestError
    from crashtest.base.machine import require_supported

    with contextlib.suppress(CannotTestError):  # the fixture says so, if a test asks for it
        require_supported()
        from crashtest.pytest_support.fixture import parse_seed_option

        parse_seed_option(config)


def _uses_our_fixture(item: pytest.Item) -> bool:
    """A parameter or a nearer fixture named `crash` hides ours, unless it asks for it in turn.

    pytest has no public way to tell which definition a name stands for.
    """
    if "crash" not in getattr(item, "fixturenames", ()):
        return False
    by_name = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    for definition in reversed(by_name.get("crash", ())):
        if getattr(definition.func, "__module__", None) == __name__:
            return True
        if "crash" not in definition.argnames:
            break
    return False


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """A test that uses the fixture is a crash test, marked or not."""
    for item in filter(_uses_our_fixture, items):
        item.add_marker("crash")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if _CAN_TEST in item.stash:
        setattr(report, _CAN_TEST_ATTRIBUTE, item.stash[_CAN_TEST])
    if item.stash.get(_CAN_TEST, False) and report.when == "call":
        from crashtest.pytest_support.never_ran import OF_TEST

        if OF_TEST in item.stash:
            setattr(report, _NEVER_RAN_ATTRIBUTE, item.stash[OF_TEST].encode())
    return report


@pytest.fixture
def crash(request: pytest.FixtureRequest) -> Iterator[CrashTester]:
    """Crash-test an allocator: `crash.check("target.toml")`."""
    from crashtest.base.errors import CannotTestError
    from crashtest.base.machine import require_supported

    with contextlib.ExitStack() as stack:
        try:
            require_supported()
            from crashtest.workers.resource_limits import room_for_workers

            stack.enter_context(room_for_workers())
        except CannotTestError as error:
            request.node.stash[_CAN_TEST] = False
            raise pytest.fail.Exception(f"crashtest: {error}", pytrace=False) from None
        from crashtest.pytest_support.fixture import CrashTester

        request.node.stash[_CAN_TEST] = True
        yield CrashTester(request)
