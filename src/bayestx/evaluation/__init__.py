"""Any tool's results and a truth in; metrics.json, tables and plots out.

`assembly.py`, `replicates.py`, `quant.py` and `diffexpr.py` each score one subject. Read
`assembly.py` first, and `matching.py` for what makes an assembled transcript correct.
"""
