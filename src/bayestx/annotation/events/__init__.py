"""Splicing events: a GTF or FASTA file and quantifications in, inclusion levels and tests out.

Read `stage.py` first. `exons.py` finds events on a genome, `bubbles.py` among bare sequences, and
`inclusion.py` measures them in each sample's draws.
"""
