#!/bin/bash
# Run the pipeline locally, through Slurm and in both images; each must equal `bayestx run`.
# Arguments choose among: lint local known aligned hybrid stubs slurm podman apptainer.
. "$(dirname "$0")/common.sh"
[ -n "${ISOLATED:-}" ] || { install_nextflow; install_language_server; install_companions; install_slurm; }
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
        --max_cpus 1 --max_memory '3 GB' --skip_multiqc --input "$@" >"$name.log" || fail "see $PWD/$name.log"
}

same_results() {
    for part in ${parts:-assembly annotation quant diffexpr events}; do
        diff -r -x 'reads.*' "$1/$part" "$2/$part" || fail "$1 and $2 differ"
    done
    [ -s "$1/report.html" ] || fail "$1 has no report"
    echo "$1 equals bayestx run"
}

test_lint() { timeout 600 python3 "$HERE/lint_nextflow.py" "$ENGINES/language-server-all.jar" "$ROOT/nextflow"; }

test_local() {
    bayestx run --quiet -o expected-denovo --samples "${DENOVO[@]}"
    pipeline denovo "${DENOVO[@]}"
    same_results denovo expected-denovo
    pipeline denovo "${DENOVO[@]}" -resume
    if grep Submitted denovo.log; then fail "-resume ran tasks again"; fi
    pipeline denovo "${DENOVO[@]}" -resume --min_fold_change 2
    [ "$(grep -c Submitted denovo.log)" = 2 ] || fail "a new threshold must redo diffexpr and the report only"
}

# A genome with its annotation, under a formula with two contrasts; then a table of counts.
test_known() {
    known=("my data/samples.csv" --genome "my data/genome.fa" --annotation "my data/annotation.gtf" --draws 20 --design '~ condition')
    bayestx run --quiet -o expected-known --samples "${known[@]}" --contrast B A --contrast A B
    pipeline known "${known[@]}" --contrast 'B,A;A vs B'
    parts="annotation quant diffexpr events" same_results known expected-known
    cut -f 1,5 expected-known/quant/A1/quant.sf >counts.tsv
    for sample in A2 B1 B2; do cut -f 5 "expected-known/quant/$sample/quant.sf" | paste counts.tsv - >more.tsv && mv more.tsv counts.tsv; done
    sed -i '1s/.*/gene\tA1\tA2\tB1\tB2/' counts.tsv
    bayestx run --quiet -o expected-counted --samples "my data/samples.csv" --counts counts.tsv
    pipeline counted "my data/samples.csv" --counts counts.tsv
    parts=diffexpr same_results counted expected-counted
}

# From FASTQ files and a genome to MultiQC, as the manual has it: no limit is given.
test_aligned() {
    nextflow -log aligned.nextflow.log run "$ROOT/nextflow" -ansi-log false --outdir aligned \
        --input "${DENOVO[@]}" --genome "my data/genome.fa" >aligned.log || fail "see $PWD/aligned.log"
    awk -F, -v OFS=, '{ print $0, NR == 1 ? "bam" : "../aligned/alignments/" $1 ".bam" }' \
        "my data/lanes.csv" >"my data/aligned.csv"
    bayestx run --quiet -o expected-aligned --samples "my data/aligned.csv" "${DENOVO[@]:1}" --genome "my data/genome.fa"
    same_results aligned expected-aligned
    grep -q 'Total pairs: 6500' aligned/alignments/A1.log || fail "a lane of A1 was not aligned"
    ls aligned/multiqc_data/multiqc_{hisat2,bayestx}* || fail "MultiQC lacks a section"
}

# Long and short reads of each sample, with a guide whose transcripts are kept.
test_hybrid() {
    bayestx simulate -o both --genes 12 --pairs 3000 --long-reads 500 --replicates 1 --quiet
    awk -F, -v OFS=, 'NR == 1 { print $0, "read_type"; next }
        { print $0, "short"; print $1, $1 ".long.fq.gz", "", $NF, "long" }' both/samples.csv >both/fastq.csv
    hybrid=(--genome both/genome.fa --guide both/annotation.gtf --draws 20)
    pipeline hybrid both/fastq.csv "${hybrid[@]}" --keep_known
    awk -F, -v OFS=, 'NR == 1 { print $0, "bam"; next }
        $NF == "long" { $2 = "" } { print $0, "../hybrid/alignments/" $1 ($NF == "long" ? ".long" : "") ".bam" }' \
        both/fastq.csv >both/aligned.csv
    bayestx run --quiet -o expected-hybrid --samples both/aligned.csv "${hybrid[@]}" --keep-known
    parts="assembly annotation quant events" same_results hybrid expected-hybrid
}

# The stubs, under a site's profile and with one task killed as if out of memory; then bad parameters.
test_stubs() {
    cat >killed.config <<'END'
process { withName: BAYESTX_SIMULATE { beforeScript = { task.attempt == 1 ? 'exit 137' : 'true' } } }
params { config_profile_description = 'a site'; igenomes_base = '/x'; max_time = 9.h; container = 'site:1' }
trace { enabled = true; file = 'trace.tsv'; fields = 'process,status,memory,container' }
END
    nextflow -c killed.config run "$ROOT/nextflow" -profile test -stub \
        --simulate guided --shards 2 --max_memory '16 GB' >stub.log || fail "see $PWD/stub.log"
    grep -P 'SIMULATE\tCOMPLETED\t12 GB\tsite:1' trace.tsv || fail "no retry with more memory in the site's image"
    nextflow run "$ROOT/nextflow" -profile test --shards 0 >refused.log && fail "--shards 0 was accepted"
    grep 'whole number' refused.log || fail "see $PWD/refused.log"
    nextflow run "$ROOT/nextflow" -profile test --shard 2 >refused.log && fail "--shard was accepted"
    grep 'no parameter --shard' refused.log || fail "see $PWD/refused.log"
    nextflow run "$ROOT/nextflow" --help | grep -e --genome || fail "no help"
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

for engine in ${@:-lint local known aligned hybrid stubs slurm podman apptainer}; do
    step "Nextflow: $engine"
    "test_$engine"
done
