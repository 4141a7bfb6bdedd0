#!/bin/bash
# `make bench-slurm`: the pipeline on a one-node Slurm, over many small samples and with shards.
# Prints what each process used. Arguments: the number of samples (100) and of shards (4).
. "$(dirname "$0")/common.sh"
[ -n "${ISOLATED:-}" ] || { install_nextflow; install_companions; install_slurm; }
isolate "$@"
work_in many-samples
SAMPLES=${1:-100} SHARDS=${2:-4}

bayestx compile --quiet
bayestx simulate -o sim --genes 50 --isoforms 10 --pairs 20000 --replicates $((SAMPLES / 2)) --clumping 1 --quiet
start_slurm
echo "trace { enabled = true; raw = true; file = 'trace.tsv'; fields = 'process,realtime,%cpu,peak_rss' }" >trace.config
SECONDS=0
nextflow -c trace.config run "$ROOT/nextflow" -ansi-log false -profile slurm --max_cpus 1 --max_memory '3 GB' \
    --input sim/alignments.csv --genome sim/genome.fa --shards "$SHARDS" >pipeline.log || fail "see $PWD/pipeline.log"
[ "$(ls results/quant | wc -l)" = "$SAMPLES" ] || fail "not every sample was quantified"

echo "$SAMPLES samples and $SHARDS shards took $SECONDS s"
echo '| process | tasks | CPU seconds in all | most memory, MB |'
echo '|---|---|---|---|'
awk -F'\t' 'NR > 1 {
    name = $1; sub(/.*:/, "", name)
    if (!tasks[name]++) order[++count] = name
    seconds[name] += $2 / 1000 * $3 / 100
    if ($4 + 0 > peak[name]) peak[name] = $4
} END {
    for (i = 1; i <= count; i++)
        printf "| %s | %d | %.0f | %.0f |\n", order[i], tasks[order[i]], seconds[order[i]], peak[order[i]] / 1e6
}' trace.tsv
