"""Splicing graphs, built de novo or from genome alignments."""
