name: bayestx_diffexpr
description: Test for differential expression and isoform usage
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
    description: 'A map for each sample: its name, condition and covariates'
- quant:
    type: directory
    description: Each sample's folder from quantify
- tx2gene:
    type: file
    description: The transcripts' genes; [] for none
- counts:
    type: file
    description: Tables of counts, in the place of the folders; [] for none
output:
- results:
    type: file
    description: The folder of tables
- versions:
    type: file
    description: The version of bayestx
