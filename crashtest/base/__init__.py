"""The plain data and small services that every other folder uses.

It holds the errors, the names of faults and properties, workload steps, results, the records shared
with the C engine, the locations of files, and the handling of Ctrl-C. It is the lowest layer, and
imports nothing else of crashtest.
"""
