"""`enumerate`: graphs go in, and each comes out with its candidate transcripts.

Read `search` first. `edits` proposes the paths, and `library_fit` learns the library beforehand.
"""
