"""From a chain's posterior odds, and what else is known of it, to its confidence.

The posterior supposes that the graph is complete and the model true, and on real reads neither is.
`table.py` gathers named features from the `*_features.py` files, and `ensemble.py` maps them to a
score that was fitted to say how often such a chain is right. Read `table.py` first.
"""
