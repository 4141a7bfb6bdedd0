- doc: Two conditions of two replicates
  job:
    sample table: {class: File, path: ../test-data/conditions.tsv, filetype: tabular}
    genome: {class: File, path: ../test-data/genome.fa, filetype: fasta}
    alignments:
      class: Collection
      collection_type: list
      elements:
      - {identifier: A1, class: File, path: ../test-data/A1.bam, filetype: bam}
      - {identifier: A2, class: File, path: ../test-data/A2.bam, filetype: bam}
      - {identifier: B1, class: File, path: ../test-data/B1.bam, filetype: bam}
      - {identifier: B2, class: File, path: ../test-data/B2.bam, filetype: bam}
  outputs:
    transcripts FASTA:
      asserts:
        has_text_matching: {expression: confidence=}
    transcript calls:
      asserts:
        has_text_matching: {expression: 'qvalue.*(\n.+){5}'}
    gene calls:
      asserts:
        has_text_matching: {expression: 'qvalue.*(\n.+){5}'}
