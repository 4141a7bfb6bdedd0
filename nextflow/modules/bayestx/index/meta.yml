name: bayestx_index
description: Index transcripts once, for all the samples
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
- transcripts:
    type: file
    description: FASTA
- decoys:
    type: file
    description: A genome whose reads are to be dropped; [] for none
output:
- index:
    type: file
    description: The index
- versions:
    type: file
    description: The version of bayestx
