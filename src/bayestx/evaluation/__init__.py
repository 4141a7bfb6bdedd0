"""Scoring results against a truth or against each other."""
