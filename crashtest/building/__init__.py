"""Compiles the C engine and the targets, and translates the targets' machine code.

A target is built as its user would build it. Its translation is a copy of that code with hooks:
calls into the engine at each load, store, flush and fence. This folder may import config and base.
"""
