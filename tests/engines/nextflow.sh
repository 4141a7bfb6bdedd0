#!/bin/bash
# Run the pipeline locally, through Slurm and in both images; each must equal `bayestx run`.
# Arguments choose among: local stubs slurm podman apptainer.
. "$(dirname "$0")/common.sh"
[ -n "${ISOLATED:-}" ] || { install_nextflow; install_slurm; }
isolate "$@"
work_in nextflow

# A folder with a space, lanes, a quoted condition and a covariate, as real sheets have.
bayestx simulate -o "my data" --genes 20 --pairs 6000 --replicates 2 --changed 0.4 --quiet
awk -F, -v OFS=, 'NR == 1 { print $0, "the batch"; next }
    { if ($NF == "B") $NF = "\"it'\''s $B\""; print $0, "b" NR % 2 }
    END { print "A1,lane_1.fq.gz,lane_2.fq.gz,A,b0" }' "my data/samples.csv" >"my data/lanes.csv"
for mate in 1 2; do gzip -dc "my data/A2_$mate.fq.gz" | sed -n 1,2000p | gzip >"my data/lane_$mate.fq.gz"; done
DENOVO=("my data/lanes.csv" --covariates "the batch" --draws 20)
GUIDED=("my data/alignments.csv" --genome "my data/genome.fa" --draws 20)

# pipeline NAME SHEET OPTION…
pipeline() {
    local name=$1 && shift
    nextflow -log "$name.nextflow.log" run "$ROOT/nextflow" -ansi-log false --outdir "$name" \
        --max_cpus 1 --max_memory '3 GB' --input "$@" >"$name.log" || fail "see $PWD/$name.log"
}

same_results() {
    for part in assembly quant diffexpr; do
        diff -r -x 'reads.*' "$1/$part" "$2/$part" || fail "$1 and $2 differ"
    done
    [ -s "$1/report.html" ] || fail "$1 has no report"
    echo "$1 equals bayestx run"
}

test_local() {
    bayestx run --quiet -o expected-denovo --samples "${DENOVO[@]}"
    pipeline denovo "${DENOVO[@]}"
    same_results denovo expected-denovo
    pipeline denovo "${DENOVO[@]}" -resume
    if grep Submitted denovo.log; then fail "-resume ran tasks again"; fi
    pipeline denovo "${DENOVO[@]}" -resume --min_fold_change 2
    [ "$(grep -c Submitted denovo.log)" = 2 ] || fail "a new threshold must redo diffexpr and the report only"
}

# The stubs, with one task killed as if out of memory; then a bad parameter.
test_stubs() {
    cat >killed.config <<'END'
process { withName: BAYESTX_SIMULATE { beforeScript = { task.attempt == 1 ? 'exit 137' : 'true' } } }
trace { enabled = true; file = 'trace.tsv'; fields = 'process,status,memory' }
END
    nextflow -c killed.config run "$ROOT/nextflow" -profile test -stub \
        --simulate guided --shards 2 --max_memory '16 GB' >stub.log || fail "see $PWD/stub.log"
    grep -P 'SIMULATE\tCOMPLETED\t12 GB' trace.tsv || fail "no retry with more memory"
    nextflow run "$ROOT/nextflow" -profile test --shards 0 >refused.log && fail "--shards 0 was accepted"
    grep 'whole number' refused.log || fail "see $PWD/refused.log"
}

start_slurm() {
    mkdir -p slurm/{state,spool}
    head -c 128 /dev/urandom >slurm/key && chmod 600 slurm/key
    export SLURM_CONF=$PWD/slurm/slurm.conf
    cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$PWD/slurm/socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$PWD/slurm/state
SlurmdSpoolDir=$PWD/slurm/spool
SlurmctldPidFile=$PWD/slurm/controller.pid
SlurmdPidFile=$PWD/slurm/node.pid
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=node Default=YES State=UP
END
    munged --force --key-file "$PWD/slurm/key" --socket "$PWD/slurm/socket" \
        --pid-file "$PWD/slurm/munge.pid" --log-file "$PWD/slurm/munge.log" --seed-file "$PWD/slurm/seed"
    slurmctld -D >slurm/controller.log 2>&1 &
    slurmd -D -N node >slurm/node.log 2>&1 &
    for _ in $(seq 60); do sinfo 2>/dev/null | grep idle >/dev/null && return; sleep 2; done
    fail "Slurm did not start; see $PWD/slurm"
}

test_slurm() {
    start_slurm
    sbatch --quiet --wait --cpus-per-task 1 --output one-cpu.log --wrap "python3 '$HERE/one_cpu.py' run \
        --quiet -o expected-guided --samples $(printf '%q ' "${GUIDED[@]}")" || fail "see $PWD/one-cpu.log"
    tail -1 one-cpu.log
    pipeline scattered "${GUIDED[@]}" -profile slurm --shards 3
    grep -q 'SLURM. submitted' scattered.nextflow.log || fail "no task went through Slurm"
    same_results scattered expected-guided
}

# Images hold kernels for a common CPU level, so the run to compare with is made in the image too.
test_podman() {
    podman run --rm --user 0 --volume "$PWD:/data" "$(image_name)" \
        bayestx run --quiet -o expected-podman --samples "${DENOVO[@]}"
    pipeline podman "${DENOVO[@]}" -profile podman --shards 2
    same_results podman expected-podman
}

test_apptainer() {
    apptainer run --no-privs --bind "$PWD" "$ENGINES/bayestx.sif" run --quiet -o expected-apptainer --samples "${GUIDED[@]}"
    echo "apptainer.runOptions = '--no-privs'" >no-privs.config
    pipeline apptainer "${GUIDED[@]}" -profile apptainer --container "$ENGINES/bayestx.sif" -c no-privs.config
    same_results apptainer expected-apptainer
}

for engine in ${@:-local stubs slurm podman apptainer}; do
    step "Nextflow: $engine"
    "test_$engine"
done
