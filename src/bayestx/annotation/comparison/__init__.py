"""Two sets of transcripts in; each one's nearest known transcript and class code out.

Read `class_codes.py` first, for coordinates. `sequence_matching.py` does the same for sequences.
"""
