#!/usr/bin/env bash
# Installs the last commit into clean environments, from a wheel and from a git URL, and runs it.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

check() {
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/pip" install --quiet --no-compile --constraint "$project/requirements.lock" "$2"
  for tool in kmerize buildgraph enumerate sample quantify diffexpr evaluate; do
    "$1/bin/$tool" --version >/dev/null
  done
  "$1/bin/bayestx" simulate --genes 20 --pairs 10000 --replicates 2 --quiet -o "$1-reads"
  "$1/bin/bayestx" run --samples "$1-reads/$3" "${@:4}" --quiet -o "$1-results"
  grep -q '^>' "$1-results/assembly/transcripts.fa"
  test -s "$1-results/report.html"
  echo "installed from $1: ran to a report"
}

check git "git+file://$project" samples.csv
git/bin/pip wheel --quiet --no-deps --wheel-dir dist "git+file://$project"
check wheel dist/bayestx-*.whl alignments.csv --genome wheel-reads/genome.fa
