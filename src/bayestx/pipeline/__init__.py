"""`bayestx run`: the stages in order, from a sample sheet to a report."""
