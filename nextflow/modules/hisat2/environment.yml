channels:
  - conda-forge
  - bioconda
dependencies:
  - hisat2=2.2.1
  - samtools=1.16.1
