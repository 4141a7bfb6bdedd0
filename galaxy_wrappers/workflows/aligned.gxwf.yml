class: GalaxyWorkflow
label: bayestx, from reads and a genome
doc: From paired FASTQ files, through HISAT2, to transcripts, abundances and differential expression.
license: MIT
inputs:
  reads:
    type: collection
    collection_type: list:paired
    doc: A pair of FASTQ files for each sample
    format: [fastqsanger, fastqsanger.gz]
    position: {left: 0, top: 0}
  genome:
    type: data
    doc: The genome to align the reads to
    format: [fasta]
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
  MultiQC: {outputSource: multiqc/html_report}
steps:
  hisat2:
    tool_id: toolshed.g2.bx.psu.edu/repos/iuc/hisat2/hisat2/2.2.1+galaxy1
    tool_version: 2.2.1+galaxy1
    position: {left: 150, top: 600}
    in: {library|input_1: reads, reference_genome|history_item: genome}
    state:
      reference_genome: {source: history}
      library: {type: paired_collection}
      sum: {new_summary: true, summary_file: true}
      adv:
        spliced_options: {spliced_options_selector: advanced, tma: --dta}
  multiqc:
    tool_id: toolshed.g2.bx.psu.edu/repos/iuc/multiqc/multiqc/1.11+galaxy1
    tool_version: 1.11+galaxy1
    position: {left: 450, top: 600}
    in: {results_0|software_cond|input: hisat2/summary_file}
    state:
      results:
      - software_cond: {software: hisat2}
  buildgraph:
    tool_id: bayestx_buildgraph
    tool_version: 0.2.0+galaxy0
    position: {left: 300, top: 0}
    in: {source|bam: hisat2/output_alignments, source|genome: genome, table: sample table}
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
    in: {transcripts: sample/fasta, reads|pair: reads}
    state:
      reads: {layout: pair}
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
