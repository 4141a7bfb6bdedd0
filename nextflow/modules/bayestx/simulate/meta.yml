name: bayestx_simulate
description: Simulate an experiment with a known truth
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
output:
- experiment:
    type: file
    description: The folder of references, reads, sheets and truth
- versions:
    type: file
    description: The version of bayestx
