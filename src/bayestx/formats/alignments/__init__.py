"""SAM, BAM and CRAM files in; batches of records, as column arrays, out.

Read `reader.py` first. BAM is inflated (`bgzf.py`) and decoded (`batches.py`, `bam_kernels.py`)
here; the other two formats are first turned into BAM by `htslib.py`.
"""
