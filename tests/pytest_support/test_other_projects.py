"""The plugin in projects that have nothing to do with it, but happen to use its names."""

import pytest

USERS = """
import pytest

@pytest.fixture
def heap(crash):
    return crash

def test_ours_directly(crash): pass
def test_ours_through_another(heap): pass

@pytest.mark.usefixtures("crash")
def test_ours_by_a_mark(): pass

@pytest.mark.parametrize("crash", [1])
def test_theirs_parameter(crash): pass

@pytest.mark.parametrize("crash", [1])
def test_theirs_parameter_through_another(heap): pass

class TestWrapping:
    @pytest.fixture
    def crash(self, crash):
        return crash

    def test_ours_wrapped(self, crash): pass

class TestHiding:
    @pytest.fixture
    def crash(self):
        return 1

    def test_theirs_fixture(self, crash): pass
    def test_theirs_fixture_through_another(self, heap): pass
"""
OWN_OPTIONS = """
def pytest_addoption(parser):
    parser.addoption("--crash-seed", default="random")
    parser.addoption("--crash-reports", action="store_true")
    parser.addoption("--crash-profile", type=int)
"""


@pytest.mark.parametrize(("chosen", "owner"), [("crash", "ours"), ("not crash", "theirs")])
def test_only_users_of_our_fixture_are_marked(pytester, chosen, owner):
    pytester.makepyfile(USERS)
    lines = pytester.runpytest("-q", "--collect-only", "-m", chosen).outlines
    names = [line.rpartition("::")[2] for line in lines if "::" in line]
    assert len(names) == 4 and all(name.startswith(f"test_{owner}") for name in names)


def test_a_project_keeps_its_own_options(pytester):
    pytester.makeconftest(OWN_OPTIONS)
    pytester.makepyfile("def test_it(pytestconfig): assert pytestconfig.option.crash_profile == 7")
    result = pytester.runpytest("--crash-profile", "7", "--crash-seed=tuesday", "--crash-reports")
    result.assert_outcomes(passed=1)


def test_the_value_of_our_option_is_not_taken_for_a_path(pytester):
    pytester.makeini("[pytest]\ntestpaths = checks")
    pytester.makepyfile(
        **{
            "checks/conftest": "def pytest_addoption(parser): parser.addoption('--size')",
            "checks/test_it": "def test_it(pytestconfig): assert pytestconfig.option.size == '3'",
        }
    )
    pytester.runpytest("--crash-profile", "thorough", "--size=3").assert_outcomes(passed=1)


def test_a_conftest_can_load_the_plugin(pytester, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makeconftest("pytest_plugins = ['crashtest.plugin']")
    pytester.makepyfile("def test_it(crash): pass")
    pytester.runpytest_subprocess("--crash-seed=3", "-m", "crash").assert_outcomes(passed=1)


def test_a_project_keeps_its_own_user_properties(pytester):
    pytester.makepyfile(
        "def test_it(record_property): record_property('crash_states_checked', 'many')"
    )
    result = pytester.runpytest()
    assert result.ret == 0
    result.stdout.no_fnmatch_line("*crash states*")
