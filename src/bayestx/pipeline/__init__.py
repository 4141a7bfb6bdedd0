"""`bayestx run`: a sample sheet and references in, a folder of every stage's results out.

Read `run.py` first. `checks.py` finds faults before any long work, `steps.py` makes each stage a
step, and `resume.py` does the steps that are out of date. `gather.py` joins shards.
"""
