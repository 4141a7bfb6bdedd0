"""The folder of a run in; one offline HTML file and MultiQC content out.

Read `build.py` first. `run_folder.py` and `comparisons.py` read the results. `changes.py`,
`top_genes.py`, `tables.py` and `quality.py` prepare the sections, and `templates/` has their words.
"""
