"""Posterior inference over candidate transcripts."""

# Each is a module of this package with a MODEL, imported only when asked for.
MODELS = ("default", "bayesembler", "sparseiso", "intapt")
