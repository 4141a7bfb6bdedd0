"""Differential expression: a sample sheet and counts go in, and a table for each level comes out.

Read `diffexpr.py` first. `experiment.py` reads the counts, `design.py` turns the sheet into a
linear model, and `levels.py` makes transcripts, genes and isoform usage alike for the two models:
`empirical_bayes.py`, the default, and `bitseq.py`.
"""
