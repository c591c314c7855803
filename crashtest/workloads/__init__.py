"""Generates workloads, the lists of steps that a target runs, and proposes simpler ones.

Hypothesis does both. Nothing here builds or runs a target. It may import config and base.
"""
