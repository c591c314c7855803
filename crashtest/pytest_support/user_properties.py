"""The names under which the fixture attaches its findings to a test's report.

The plugin reads them back for the summary at the end of a run. pytest calls such attachments user
properties, and they also travel from pytest-xdist's workers to its controller.
"""

STATES_PROPERTY = "crash_states_checked"
SAMPLED_PROPERTY = "crash_sampled"
SEED_PROPERTY = "crash_seed"
