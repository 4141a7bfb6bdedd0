name: bayestx_enumerate
description: Find each graph's candidate transcripts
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
- graphs:
    type: file
    description: From buildgraph
- shard:
    type: string
    description: '`I/N` for one part of the work, or '''' for all of it'
output:
- candidates:
    type: file
    description: The candidates
- summary:
    type: file
    description: What was read and made
- versions:
    type: file
    description: The version of bayestx
