"""From placements to each transcript's count, and draws from its posterior.

`classes` pools the fragments that weigh alike, `background` and `unevenness` say how far they can
be trusted, `problem` states the model, and `posterior` solves it. Read problem.py first.
"""
