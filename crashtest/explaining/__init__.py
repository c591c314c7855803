"""Turns what a worker recorded into source lines, sentences and pictures.

It only reads traces and replies, and never asks a worker for more. It may import workers and the
layers below that.
"""
