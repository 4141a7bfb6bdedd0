name: bayestx_events
description: Measure splicing events, and test them for a change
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
- gtf:
    type: file
    description: The quantified transcripts' exons; [] for none
- transcripts:
    type: file
    description: Their sequences, used if there are no exons
- tx2gene:
    type: file
    description: The transcripts' genes; [] for none
output:
- results:
    type: directory
    description: The folder of tables
- versions:
    type: file
    description: The version of bayestx
