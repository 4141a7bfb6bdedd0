#!/bin/bash
# `make test-engines`: install and run podman, Apptainer, Nextflow, Slurm and Galaxy.
# Each script also runs alone, except that nextflow.sh uses the images of containers.sh.
set -euo pipefail
for script in containers nextflow galaxy; do "$(dirname "$0")/$script.sh"; done
echo "all engines passed"
