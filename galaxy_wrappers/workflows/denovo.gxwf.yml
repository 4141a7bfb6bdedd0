class: GalaxyWorkflow
label: bayestx, de novo
doc: From paired reads to transcripts, abundances and differential expression.
license: MIT
inputs:
  reads:
    type: collection
    collection_type: list:paired
    doc: One pair of read files for each sample
    format: [fastqsanger, fastqsanger.gz]
    position: {left: 0, top: 0}
  sample table:
    type: data
    doc: A header row, then each sample (as named in the collection) and its condition
    format: [tabular, csv, tsv]
    position: {left: 0, top: 400}
outputs:
  transcripts FASTA: {outputSource: sample/fasta}
  abundances: {outputSource: quantify/quant}
  transcript calls: {outputSource: diffexpr/transcripts}
  gene calls: {outputSource: diffexpr/genes}
  usage calls: {outputSource: diffexpr/usage}
  proteins: {outputSource: annotate/proteins}
  event calls: {outputSource: events/events}
  report: {outputSource: diffexpr/report}
steps:
  kmerize:
    tool_id: bayestx_kmerize
    tool_version: 0.2.0+galaxy0
    position: {left: 300, top: 0}
    in: {reads|pairs: reads}
    state:
      reads: {layout: pairs}
  buildgraph:
    tool_id: bayestx_buildgraph
    tool_version: 0.2.0+galaxy0
    position: {left: 600, top: 0}
    in: {source|reads|pairs: reads, source|kmers: kmerize/kmers, table: sample table}
    state:
      source:
        mode: denovo
        reads: {layout: pairs}
  enumerate:
    tool_id: bayestx_enumerate
    tool_version: 0.2.0+galaxy0
    position: {left: 900, top: 0}
    in: {graphs: buildgraph/graphs}
  sample:
    tool_id: bayestx_sample
    tool_version: 0.2.0+galaxy0
    position: {left: 1200, top: 0}
    in: {candidates: enumerate/candidates}
    state:
      formats: [fasta]
  annotate:
    tool_id: bayestx_annotate
    tool_version: 0.2.0+galaxy0
    position: {left: 1500, top: 0}
    in: {transcripts: sample/fasta}
  quantify:
    tool_id: bayestx_quantify
    tool_version: 0.2.0+galaxy0
    position: {left: 1500, top: 200}
    in: {transcripts: sample/fasta, reads|pair: reads}
    state:
      reads: {layout: pair}
  diffexpr:
    tool_id: bayestx_diffexpr
    tool_version: 0.2.0+galaxy0
    position: {left: 1800, top: 400}
    in: {archives: quantify/archive, table: sample table, tx2gene: annotate/tx2gene, annotation: annotate/archive}
  events:
    tool_id: bayestx_events
    tool_version: 0.2.0+galaxy0
    position: {left: 1800, top: 700}
    in: {archives: quantify/archive, table: sample table, isoforms: sample/fasta, tx2gene: annotate/tx2gene}
