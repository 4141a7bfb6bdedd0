# `local` holds what `conda build containers/conda` made.
channels:
  - local
  - conda-forge
  - bioconda
dependencies:
  - bayestx=0.2.0
