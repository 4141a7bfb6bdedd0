"""From placements to each transcript's count, and draws from its posterior.

`read_model` learns how the library was made, `classes` pools the fragments that weigh alike under
it, `problem` states the model, and `posterior` solves it. Read problem.py first.
"""
