"""`sample`: candidates go in, and transcripts with confidences come out.

Read `default` first. `set_walk` explores the sets, and `calls` chooses what to report.
"""
