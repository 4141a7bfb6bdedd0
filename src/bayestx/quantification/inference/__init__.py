"""From classes of fragments to each transcript's count, and draws from its posterior.

`background` and `unevenness` say how far the classes can be trusted, `problem` states the model,
and `posterior` solves it. Read problem.py first.
"""
