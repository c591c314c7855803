"""Crash-consistency testing for persistent-memory allocators.

The public interface is the `crashtest` command and the `crash` pytest fixture. The wheel
leaves this file out, because another distribution owns it, so nothing may depend on it.
"""
