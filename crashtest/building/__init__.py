"""Compiles the C engine and the targets, and inspects the compiled code.

A target is compiled with hooks: calls into the engine at each load, store, flush and fence. This
folder may import config and base.
"""
