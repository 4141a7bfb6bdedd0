"""Sequences in; each one's reading frame and protein out.

Read `frames.py` first. `model.py` learns what coding sequence looks like, and `kernels.py` scores.
"""
