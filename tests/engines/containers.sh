#!/bin/bash
# `make release` with no registry; then the demo in each image: read-only, as a stranger, no home.
. "$(dirname "$0")/common.sh"
install_podman
install_apptainer
install_planemo
work_in containers

step "wheels"
python3 -m pip download --quiet --dest "$ENGINES/wheels" --python-version 3.11 --only-binary :all: \
    --requirement "$ROOT/requirements.lock" setuptools

# Prints each tool's wall time on a small input, which is mostly its start.
cat >demo.sh <<'END'
set -eu
timed() { TIMEFORMAT="$1 took %R s"; time "$@"; }
bayestx simulate -o sim --genes 30 --pairs 10000 --replicates 2
bayestx run --samples sim/samples.csv -o denovo
bayestx run --samples sim/alignments.csv --genome sim/genome.fa -o guided
bayestx simulate -o single --genes 12 --pairs 4000 --replicates 1 --single-end --strandedness none
bayestx run --samples single/samples.csv -o single/denovo
bayestx run --samples single/alignments.csv --genome single/genome.fa -o single/guided
timed kmerize -1 sim/A1_1.fq.gz -2 sim/A1_2.fq.gz -o kmers
timed buildgraph --bam sim/A1.bam -o graphs
timed enumerate graphs -o candidates
timed sample candidates -o assembly
timed quantify --transcripts sim/transcripts.fa -U sim/A1_1.fq.gz -o quant
timed diffexpr --samples sim/samples.csv --quant guided/quant -o calls
timed evaluate assembly denovo/assembly/transcripts.fa --reference sim/transcripts.fa -o scores
END

# The arguments start a container whose working folder is ./NAME.
check_demo() {
    local name=$1 && shift
    install -d -m 777 "$name"
    (cd "$name" && "$@" bash -s <../demo.sh >../"$name.log" 2>&1) || fail "see $PWD/$name.log"
    grep ' took ' "$name.log"
    if grep -i -E 'compiling|matplotlib' "$name.log"; then fail "$name: the image is not ready to run"; fi
    [ -s "$name/denovo/report.html" ] && [ -s "$name/guided/report.html" ] || fail "$name: no report"
}

step "make release"
podman save --quiet -o base.tar localhost/base:bookworm
mkdir home source source/build
git -C "$ROOT" ls-files -z | tar -C "$ROOT" --null -T - -c | tar -C source -x
# A sandbox's root may lack what Apptainer expects of root, so an ordinary user builds that image.
chown -R nobody home source base.tar
make -C source release RELEASE_TOOLS="$ENGINES/planemo" CONTAINER=podman \
    DOCKER_ARGS="--pull=never --network=none --build-arg BASE=localhost/base:bookworm \
        --volume $ENGINES/wheels:/wheels:ro --build-arg PIP_NO_INDEX=1 --build-arg PIP_FIND_LINKS=/wheels" \
    APPTAINER="setpriv --reuid nobody --regid nogroup --clear-groups env HOME=$PWD/home USER=nobody \
        APPTAINER_CONFIGDIR=$PWD/home APPTAINER_CACHEDIR=$PWD/home APPTAINER_TMPDIR=$PWD/home apptainer" \
    APPTAINER_ARGS="--ignore-fakeroot-command --bind $ENGINES/wheels:/mnt \
        --mksquashfs-args '-comp zstd -Xcompression-level 1' --build-arg BOOTSTRAP=docker-archive \
        --build-arg BASE=$PWD/base.tar --build-arg PIP_NO_INDEX=1 --build-arg PIP_FIND_LINKS=/mnt" \
    >build.log 2>&1 || fail "see $PWD/build.log"
du -h source/dist/*
[ "$(wc -l <source/dist/SHA256SUMS)" = 5 ] || fail "a release has five files"
mv source/dist/*.sif "$ENGINES/bayestx.sif"

step "OCI image"
podman run --rm "$(image_name)" sh -c '[ $(id -u) != 0 ] && ! command -v cc && ! command -v gcc' ||
    fail "the image runs as root, or holds a compiler"
check_demo podman podman run --rm -i --read-only --user 12345:12345 --env HOME=/nonexistent \
    --volume "$PWD/podman:/data" "$(image_name)"

step "Apptainer image"
check_demo apptainer apptainer exec --no-privs --no-home --bind "$PWD/apptainer" "$ENGINES/bayestx.sif"
diff -r podman/guided/diffexpr apptainer/guided/diffexpr || fail "the two images disagree"
