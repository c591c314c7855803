"""Crash-tests a whole program, for `crashtest exec`.

The program runs once under the tracer of native/tracer/. Its file operations are kept, images are
made from them by the crash model, and the user's checker runs on each. Only a program that flushes
cache lines is recorded by the engine instead.
"""
