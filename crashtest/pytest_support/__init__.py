"""Implements the `crash` fixture that plugin.py offers to pytest.

It may import any other folder except commands, and never the plugin itself.
"""
