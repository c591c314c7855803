"""Starts and talks to workers, the C processes that run a target and crash it.

It sends requests and decodes replies, but does not decide what to ask. It may import building and
the layers below that.
"""
