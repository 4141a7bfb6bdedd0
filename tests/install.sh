#!/usr/bin/env bash
# Installs the last commit into clean environments and runs it: from a git URL with the newest
# releases of its dependencies, and from a wheel without kernels with the oldest that
# pyproject.toml allows.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export BAYESTX_CACHE=$work/cache
mkdir cache

# check NAME ARGUMENT…, with pip's arguments.
check() {
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/pip" install --quiet --no-compile "${@:2}"
  for tool in kmerize buildgraph enumerate sample quantify diffexpr evaluate; do
    "$1/bin/$tool" --version >/dev/null
  done
  "$1/bin/bayestx" compile 2>&1 | tee "$1.log"
  if grep -q 'compiles afresh' "$1.log"; then exit 1; fi
  "$1/bin/bayestx" simulate --genes 20 --pairs 10000 --replicates 2 --quiet -o "$1-reads"
  "$1/bin/bayestx" run --samples "$1-reads/samples.csv" --quiet -o "$1-results"
  grep -q '^>' "$1-results/assembly/transcripts.fa"
  test -s "$1-results/report.html"
  echo "the $1 dependencies, with $("$1/bin/pip" freeze | grep ^numba=): ran to a report"
}

any_kernel_cached() { [ -n "$(find cache -type f)" ]; }

check newest "git+file://$project"
if any_kernel_cached; then echo "kernels were missing from the installation" && exit 1; fi

# Without the dependencies no kernel can be compiled, and the build must say so and go on.
"${PYTHON:-python3}" -m venv bare
bare/bin/pip install --quiet --upgrade setuptools wheel
bare/bin/pip wheel --verbose --no-deps --no-build-isolation --wheel-dir dist "git+file://$project" >bare.log 2>&1
grep 'no kernels' bare.log
sed -n '/^dependencies/,/]/s/ *"\(.*\)>=\(.*\)",/\1==\2.*/p' "$project/pyproject.toml" >oldest.txt
check oldest --constraint oldest.txt dist/bayestx-*-none-any.whl
any_kernel_cached
