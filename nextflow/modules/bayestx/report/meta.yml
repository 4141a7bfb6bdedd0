name: bayestx_report
description: Write the HTML report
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
- assembly:
    type: file
    description: The assembly's files and summaries; [] for none
- diffexpr:
    type: directory
    description: From diffexpr; [] for none
- annotation:
    type: directory
    description: The folder from annotate; [] for none
- events:
    type: directory
    description: The folder from events; [] for none
- transcripts:
    type: file
    description: Known transcripts that were quantified; [] for none
output:
- report:
    type: file
    description: report.html, and the folder for MultiQC
- versions:
    type: file
    description: The version of bayestx
