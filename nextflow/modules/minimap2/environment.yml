channels:
  - conda-forge
  - bioconda
dependencies:
  - minimap2=2.28
  - samtools=1.20
