"""What every stage stands on. Nothing here knows of reads, transcripts or a user's files.

Read `jit.py` first: every kernel is compiled by it, kept by `kernel_cache.py` and loaded again by
`machine_code.py`. `arrays.py` and `ragged.py` name the arrays that kernels exchange. `threads.py`
and `workers.py` spread the work, while `seeds.py` and `linear.py` keep its results the same on any
number and kind of CPUs.
"""
