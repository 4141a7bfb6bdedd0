"""A reference (or none) in; reads, their alignments and the truth about them out.

Read `simulate.py` first. It takes genes from `genes.py` and `coding.py`, and their levels from
`expression.py`; `library.py` lists what can be sequenced, `fragments.py` cuts it, and `reads.py`
and `sequencer.py` write it as FASTQ and BAM. `long_reads.py` does all that for long reads.
"""
