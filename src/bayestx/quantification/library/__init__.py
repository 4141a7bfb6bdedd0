"""How a library was made: its strandedness, fragment lengths and biases.

In: a sample's placements. Out: a `ReadModel`, which weighs each placement and gives each
transcript its total weight. Read read_model.py first.
"""
