"""Normalised reads in; linear contigs, deepest first, and where each read lies in them, out.

Read `extension.py` first: it grows one contig. `claims`, `settling` and `rounds` let several
threads do so at once, with the result of one.
"""
