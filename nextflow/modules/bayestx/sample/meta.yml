name: bayestx_sample
description: Infer which candidates are expressed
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
- candidates:
    type: file
    description: From enumerate
- shard:
    type: string
    description: '`I/N` for one part of the work, or '''' for all of it'
output:
- assembly:
    type: file
    description: The folder of transcripts, or with a shard the part to gather
- versions:
    type: file
    description: The version of bayestx
