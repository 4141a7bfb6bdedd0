class: GalaxyWorkflow
label: bayestx, genome-guided
doc: From genome alignments to transcripts, abundances and differential expression.
license: MIT
inputs:
  alignments:
    type: collection
    collection_type: list
    doc: Genome alignments, one BAM for each sample
    format: [bam]
    position: {left: 0, top: 0}
  genome:
    type: data
    doc: The genome that the reads were aligned to
    format: [fasta, fasta.gz]
    position: {left: 0, top: 200}
  sample table:
    type: data
    doc: A header row, then each sample (as named in the collection) and its condition
    format: [tabular, csv, tsv]
    position: {left: 0, top: 400}
outputs:
  transcripts GTF: {outputSource: sample/gtf}
  transcripts FASTA: {outputSource: sample/fasta}
  abundances: {outputSource: quantify/quant}
  transcript calls: {outputSource: diffexpr/transcripts}
  gene calls: {outputSource: diffexpr/genes}
  usage calls: {outputSource: diffexpr/usage}
  proteins: {outputSource: annotate/proteins}
  event calls: {outputSource: events/events}
  report: {outputSource: diffexpr/report}
steps:
  buildgraph:
    tool_id: bayestx_buildgraph
    tool_version: 0.2.0+galaxy0
    position: {left: 300, top: 0}
    in: {source|bam: alignments, source|genome: genome, table: sample table}
    state:
      source: {mode: guided}
  enumerate:
    tool_id: bayestx_enumerate
    tool_version: 0.2.0+galaxy0
    position: {left: 600, top: 0}
    in: {graphs: buildgraph/graphs}
  sample:
    tool_id: bayestx_sample
    tool_version: 0.2.0+galaxy0
    position: {left: 900, top: 0}
    in: {candidates: enumerate/candidates}
    state:
      formats: [gtf, fasta]
  annotate:
    tool_id: bayestx_annotate
    tool_version: 0.2.0+galaxy0
    position: {left: 1200, top: 0}
    in: {transcripts: sample/fasta, gtf: sample/gtf}
  quantify:
    tool_id: bayestx_quantify
    tool_version: 0.2.0+galaxy0
    position: {left: 1200, top: 200}
    in: {transcripts: sample/fasta, reads|bam: alignments, reads|genome: genome}
    state:
      reads: {layout: genome_bam}
  diffexpr:
    tool_id: bayestx_diffexpr
    tool_version: 0.2.0+galaxy0
    position: {left: 1500, top: 400}
    in: {archives: quantify/archive, table: sample table, tx2gene: annotate/tx2gene, annotation: annotate/archive}
  events:
    tool_id: bayestx_events
    tool_version: 0.2.0+galaxy0
    position: {left: 1500, top: 700}
    in: {archives: quantify/archive, table: sample table, isoforms: annotate/models, tx2gene: annotate/tx2gene}
