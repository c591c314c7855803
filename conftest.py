import os

from hypothesis import settings

from crashtest.base.directories import cache_directory

pytest_plugins = ["pytester"]

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

os.environ["CRASHTEST_CACHE"] = str(cache_directory())  # pytester moves HOME, and the cache with it
