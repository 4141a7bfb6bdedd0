name: bayestx
owner: bayestx
description: Bayesian RNA-seq analysis, from reads to transcripts, abundances and differential expression
long_description: |
  Assembles transcripts de novo or from genome alignments, quantifies them and tests them for
  differential expression, with a measure of certainty for each result.
categories:
  - Transcriptomics
  - Assembly
type: unrestricted
exclude:
  - workflows
auto_tool_repositories:
  name_template: "{{ tool_id }}"
  description_template: "{{ tool_name }}, from the bayestx suite"
suite:
  name: suite_bayestx
  description: The tools of bayestx
