"""Files in, plain records and arrays out, and back. Nothing else opens a user's file.

Read `streams.py` (every input) and `outputs.py` (every output) first. Then there is a folder for
each format: `sequences`, `tables`, `alignments` and `stored`, each importing only those before it.
`fragments.py` gives a sample's reads, whichever format holds them.
"""
