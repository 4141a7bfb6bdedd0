"""Graphs from genome alignments."""
