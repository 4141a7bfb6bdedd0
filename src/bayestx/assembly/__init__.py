"""Posterior inference over candidate transcripts."""
