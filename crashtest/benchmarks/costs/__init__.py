"""Measures what each allocator costs in write-backs, time, recovery and space.

Start at measuring.py; docs/costs.md gives the method. It may import search and the layers below
that.
"""
