"""The folder of a run in; one offline HTML file and MultiQC content out.

Read `build.py` first. `run_folder.py` reads the results, `changes.py`, `isoforms.py` and
`quality.py` each prepare sections, and `templates/` has the page's words.
"""
