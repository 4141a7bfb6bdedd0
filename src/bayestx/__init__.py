"""Bayesian RNA-seq analysis: transcripts, abundances and differential expression."""

__version__ = "0.1.0"
