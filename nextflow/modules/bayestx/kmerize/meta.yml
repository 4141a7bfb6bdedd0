name: bayestx_kmerize
description: Count the k-mers of reads
keywords:
- RNA-seq
- transcriptome
- Bayesian
tools:
- bayestx:
    description: Bayesian RNA-seq analysis
    licence:
    - MIT
input:
- meta:
    type: map
    description: Passed through; `id` names the task and is the default prefix
- rows:
    type: list
    description: The sample sheet, a map for each row; a file cell is an index into `files`
- files:
    type: file
    description: The read or alignment files that `rows` refers to
output:
- kmers:
    type: file
    description: The counts
- summary:
    type: file
    description: What was read and made
- versions:
    type: file
    description: The version of bayestx
