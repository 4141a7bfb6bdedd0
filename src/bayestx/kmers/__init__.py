"""Counting k-mers."""
