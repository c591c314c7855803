"""Measures how fast the engine checks crash states, and what each allocator costs to use.

It returns figures, and leaves printing them to commands. It may import search and the layers below
that.
"""
