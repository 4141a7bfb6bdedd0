"""`sample`: candidates go in, and transcripts with confidences come out.

Read `default` first. `set_walk` explores the sets, `selection` chooses what to report, and
`calls` describes it.
"""
