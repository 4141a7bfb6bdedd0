name: bayestx_annotate
description: Find reading frames, proteins and known relatives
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
    description: Their sequences; [] to take them from the genome
- gtf:
    type: file
    description: Their exons; [] for none
- genome:
    type: file
    description: That of the exons; [] for none
- reference:
    type: file
    description: Known transcripts; [] for none
output:
- annotation:
    type: directory
    description: The folder of proteins, GTF and tables
- versions:
    type: file
    description: The version of bayestx
