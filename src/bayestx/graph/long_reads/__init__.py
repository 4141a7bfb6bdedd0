"""The front end for Nanopore and PacBio alignments, alone or with short reads.

In: sorted genome alignments. Out: graphs whose `long_reads` hold classes of whole reads.
Read `build.py` first. A chunk's reads (`reads.py`) have their junctions corrected (`junctions.py`)
and their ends gathered at sites (`ends.py`), and then make graphs (`loci.py`, `classes.py`).
"""
