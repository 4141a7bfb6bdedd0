name: bayestx_evaluate
description: Score an assembly, replicate assemblies, a quantification or calls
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
- subject:
    type: string
    description: assembly, replicates, quant or diffexpr
- results:
    type: file
    description: What is to be scored
- reference:
    type: file
    description: Known transcripts, for an assembly; [] for none
- truth:
    type: file
    description: The truth table; [] for none
output:
- scores:
    type: file
    description: The folder of metrics, tables and plots
- versions:
    type: file
    description: The version of bayestx
