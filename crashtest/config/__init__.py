"""What the user asks for: which target to test, its manifest, and how much to run.

It may import only base.
"""
