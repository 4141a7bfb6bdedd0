- doc: Two conditions of two replicates
  job:
    sample table: {class: File, path: ../test-data/conditions.tsv, filetype: tabular}
    reads:
      class: Collection
      collection_type: list:paired
      elements:
      - identifier: A1
        class: Collection
        type: paired
        elements:
        - {identifier: forward, class: File, path: ../test-data/A1_1.fq.gz, filetype: fastqsanger.gz}
        - {identifier: reverse, class: File, path: ../test-data/A1_2.fq.gz, filetype: fastqsanger.gz}
      - identifier: A2
        class: Collection
        type: paired
        elements:
        - {identifier: forward, class: File, path: ../test-data/A2_1.fq.gz, filetype: fastqsanger.gz}
        - {identifier: reverse, class: File, path: ../test-data/A2_2.fq.gz, filetype: fastqsanger.gz}
      - identifier: B1
        class: Collection
        type: paired
        elements:
        - {identifier: forward, class: File, path: ../test-data/B1_1.fq.gz, filetype: fastqsanger.gz}
        - {identifier: reverse, class: File, path: ../test-data/B1_2.fq.gz, filetype: fastqsanger.gz}
      - identifier: B2
        class: Collection
        type: paired
        elements:
        - {identifier: forward, class: File, path: ../test-data/B2_1.fq.gz, filetype: fastqsanger.gz}
        - {identifier: reverse, class: File, path: ../test-data/B2_2.fq.gz, filetype: fastqsanger.gz}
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
