name: bayestx_quantify
description: Estimate transcript abundances with their posterior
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
- transcripts:
    type: file
    description: FASTA
- index:
    type: file
    description: Its index; [] for none
- tx2gene:
    type: file
    description: The transcripts' genes; [] for none
- genome:
    type: file
    description: The genome, if the reads come as alignments to it; [] for none
output:
- quant:
    type: file
    description: Each sample's folder, in Salmon's layout
- versions:
    type: file
    description: The version of bayestx
