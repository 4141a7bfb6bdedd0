"""The kmerize stage: reads in; exact k-mer counts and each sample's strandedness out.

Read `kmerize.py` first, then `counting.py`. `strand.py` infers strandedness from reads alone.
"""
