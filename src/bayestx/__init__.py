"""Bayesian RNA-seq analysis: transcripts, abundances and differential expression."""

__version__ = "0.2.0"
