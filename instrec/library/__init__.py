"""Tagging a whole library: its inputs, saved results, resuming and outputs. It needs no torch."""
