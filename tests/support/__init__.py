"""Python helpers that the tests share: they build subjects, run crashtest and read its results.

The C that they build is in subjects/. A test module imports from here, and never from another test
module.
"""
