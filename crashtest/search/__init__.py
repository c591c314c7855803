"""Searches for failures: runs workloads, adds up verdicts, and shrinks and replays what fails.

Start at runner.py and campaign.py. Results leave this folder as data, and it does not format them.
It may import explaining and the layers below that.
"""
