"""Splicing graphs: reads or genome alignments in, a .graphs file out.

`guided/` and `denovo/` each find segments, edges and where the fragments lie on them. Both end in
`finish.py`, which cuts segments where transcripts may end (`steps.py`) and collapses the fragments
into equivalence classes (`routes.py`, `classes.py`). Read `build.py` first.
"""
