"""The guided front end: coordinate-sorted genome alignments in, one graph for each locus out.

Read `build.py` first. Records become fragments (`pairing.py`, `pile_ups.py`), which are streamed in
chunks (`fragments.py`); `loci.py` turns a chunk into graphs. docs/methods/guided-graphs.md gives
the rules.
"""
