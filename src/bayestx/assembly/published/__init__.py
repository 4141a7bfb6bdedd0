"""Three published models, which `sample --model` offers beside the default one.

In: one graph's candidates and fragment classes (a `Problem`). Out: their `Posterior`.
Read `mixture.py` first, then `bayesembler.py`, or `sparseiso.py` and `intapt.py`, which share
`regression.py`. The equations are in docs/methods/, a page for each model.
"""
