"""Transcript abundances and their posterior."""
