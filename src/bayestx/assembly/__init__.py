"""From graphs to transcripts, each with a confidence.

`model` holds the default model, `enumeration` searches for its candidates, `sampling` walks over
their sets and reports, `confidence` is the fitted score, and `published` has the papers' models.
Read `model/__init__.py` first.
"""

# Each module has a MODEL, and is imported only when asked for.
MODELS = {
    "default": "bayestx.assembly.sampling.default",
    "bayesembler": "bayestx.assembly.published.bayesembler",
    "sparseiso": "bayestx.assembly.published.sparseiso",
    "intapt": "bayestx.assembly.published.intapt",
}
# Each module has a `find_candidates`.
SEARCHES = {
    "default": "bayestx.assembly.enumeration.search",
    "bayesembler": "bayestx.assembly.published.all_paths",
}
