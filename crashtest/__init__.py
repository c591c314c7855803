"""Crash-consistency testing for persistent-memory allocators.

The public interface is the `crashtest` command and the `crash` pytest fixture. Another
distribution may overwrite this file, so nothing may depend on it.
"""
