"""Makes a copy of a library's x86-64 machine code, with hooks: calls into the engine.

The library is loaded as it is, and the engine maps the copy near it. Start at translation.py.
"""
