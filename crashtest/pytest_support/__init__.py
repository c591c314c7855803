"""Implements the `crash` fixture that pytest_crashtest.py offers to pytest.

It may import any other folder except commands, and never the plugin itself.
"""
