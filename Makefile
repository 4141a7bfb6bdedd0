PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONTAINER ?= $(shell command -v docker || echo podman)
VERSION := $(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' src/bayestx/__init__.py)

.PHONY: setup demo test test-external test-install test-engines fuzz lint bench bench-human lock docker singularity clean

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/bayestx simulate -o demo/reads
	$(BIN)/bayestx run --samples demo/reads/samples.csv -o demo/results
	@echo "Open demo/results/report.html"

test: setup
	$(BIN)/pytest

# Needs R with tximport and edgeR, and Chromium: .ci/run shows the Debian packages.
test-external: setup build/multiqc/bin/multiqc
	PATH="$$PATH:$(CURDIR)/build/multiqc/bin" $(BIN)/pytest -m external

build/multiqc/bin/multiqc:
	$(PYTHON) -m venv build/multiqc
	build/multiqc/bin/pip install --quiet 'multiqc>=1.25'

test-install:
	PYTHON=$(PYTHON) tests/install.sh

test-engines: setup
	tests/engines/run.sh

fuzz: setup
	FUZZ_EXAMPLES=20000 $(BIN)/pytest -k fuzz

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs the peers: see docs/benchmarks.md.
bench: setup
	$(BIN)/python benchmarks/speed.py $(BENCH_ARGS)

bench-human: setup
	$(BIN)/python benchmarks/human_size.py $(BENCH_ARGS)

lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet '.[dev]'
	build/lock/bin/pip freeze --exclude bayestx >requirements.lock

docker:
	$(CONTAINER) build -f containers/Dockerfile -t bayestx:$(VERSION) $(BUILD_ARGS) .

singularity:
	mkdir -p build
	apptainer build --force $(BUILD_ARGS) build/bayestx.sif containers/bayestx.def

clean:
	rm -rf build dist demo
