"""Settings for all tests: Hypothesis is repeatable, and every test shares one build cache."""

import gc
import os
import signal

import pytest
from hypothesis import settings

from crashtest.base.directories import cache_directory

pytest_plugins = ["pytester"]
pytest.register_assert_rewrite("support")  # so that a failed assert in a helper shows its values

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

os.environ["CRASHTEST_CACHE"] = str(cache_directory())  # pytester moves HOME, and the cache with it
os.environ["CRASHTEST_INVARIANTS"] = "1"

# Hundreds of tests start Python. Where it may keep no bytecode, each would compile its imports
# anew.
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    os.environ["PYTHONPYCACHEPREFIX"] = str(cache_directory("bytecode"))

gc.set_threshold(50_000)  # as the command does

# Options for this run are not meant for the pytest runs that tests start.
os.environ.pop("PYTEST_ADDOPTS", None)

# A shell's background job ignores SIGINT, and so would the commands that tests interrupt.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """Most of a short crash test is its survey, which keeps only one core busy. So `-m crash` runs
    a test on each core, unless -n says otherwise."""
    option = config.option
    is_open = getattr(option, "numprocesses", 0) is None and not hasattr(config, "workerinput")
    if option.markexpr == "crash" and is_open and not option.usepdb:
        option.numprocesses, option.dist = "auto", "worksteal"
