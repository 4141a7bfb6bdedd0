"""Candidate transcripts and their evidence."""
