"""The plugin under its other name, for a project that loads it with `-p` or `pytest_plugins`."""

pytest_plugins = ["pytest_crashtest"]
