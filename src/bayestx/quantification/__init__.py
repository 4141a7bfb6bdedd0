"""Transcript abundances and their posterior.

In: transcript sequences, and each sample's reads or its alignments to them. Out: a folder in
Salmon's layout, with draws from the posterior. `mapping` finds where each fragment fits,
`library` weighs each place and pools the fragments that weigh alike, and `inference` shares
them out. Read quantify.py first, beside docs/methods/quantification.md.
"""
