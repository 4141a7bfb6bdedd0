name: bayestx_gather
description: Join the shards of buildgraph, enumerate or sample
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
- parts:
    type: file
    description: Every shard of one stage
output:
- whole:
    type: file
    description: What one unsharded run writes
- summary:
    type: file
    description: For graphs and candidates
- versions:
    type: file
    description: The version of bayestx
