"""Carries out each `crashtest` command, once cli.py has parsed its arguments.

template/ holds the files that `crashtest init` copies. This folder may import any other except
pytest_support.
"""
