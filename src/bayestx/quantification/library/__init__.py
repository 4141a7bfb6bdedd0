"""How a library was made: its strandedness, fragment lengths and biases.

In: a sample's placements. Out: a `ReadModel`, which weighs each placement and gives each
transcript its total weight; and the classes of fragments that weigh alike.
Read read_model.py first.
"""
