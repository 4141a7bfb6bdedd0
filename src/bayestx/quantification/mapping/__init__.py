"""From reads, or from another aligner's records, to the places where each fragment fits.

Both routes, align.py and bam.py, give `Placements`. Read placements.py first.
"""
