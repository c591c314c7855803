"""Rewrites a compiler's assembly, to add calls into the engine where the compiler adds none.

Start at rewriter.py. This folder and the engine's arch.S hold the code that depends on the
processor. It works on text alone, and imports nothing else of crashtest.
"""
