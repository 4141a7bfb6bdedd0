# conda build -c conda-forge -c bioconda containers/conda
package:
  name: bayestx
  version: 0.2.0

source:
  path: ../..

build:
  noarch: python
  number: 0
  script: python -m pip install . --no-deps --no-build-isolation --config-settings kernels=no
  entry_points:
    - bayestx = bayestx.cli.main:main

requirements:
  host:
    - python >=3.11
    - pip
    - setuptools >=77
  run:
    - python >=3.11
    - biopython >=1.83
    - formulaic >=1.0
    - h5py >=3.11
    - jinja2 >=3.1
    - matplotlib-base >=3.8
    - numba >=0.61
    - numpy >=2.1
    - pysam >=0.22
    - python-isal >=1.6
    - pyyaml >=6.0
    - scipy >=1.13
    - tqdm >=4.66
    - zstandard >=0.22

test:
  commands:
    - kmerize --version
    - bayestx simulate -o sim --genes 12 --pairs 4000 --replicates 2
    - bayestx run --samples sim/samples.csv -o run

about:
  license: MIT
  license_file: LICENSE
  summary: "Bayesian RNA-seq analysis: transcripts, abundances and differential expression"
