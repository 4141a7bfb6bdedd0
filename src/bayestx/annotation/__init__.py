"""Transcripts in; what they mean out: proteins, known genes, and splicing events.

Read `annotate.py` first. It finds reading frames with `bayestx.coding`, and known relatives with
`comparison/`. `events/` is a command of its own. `products.py` says what a switch changes.
"""
