name: bayestx_buildgraph
description: Build splicing graphs, de novo or from genome alignments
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
- indexes:
    type: file
    description: One for each of `files`, which lets a shard skip to its region; [] for none
- shard:
    type: string
    description: '`I/N` for one part of the work, or '''' for all of it'
- kmers:
    type: file
    description: k-mer counts, for de novo graphs; [] for none
- genome:
    type: file
    description: The genome of the alignments; [] for none
- guide:
    type: file
    description: Known transcripts; [] for none
output:
- graphs:
    type: file
    description: The graphs
- summary:
    type: file
    description: What was read and made
- versions:
    type: file
    description: The version of bayestx
