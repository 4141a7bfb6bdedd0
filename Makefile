PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONTAINER ?= $(shell command -v docker || echo podman)
VERSION := $(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' src/bayestx/__init__.py)
APPTAINER ?= apptainer
DOCKER_ARGS ?= $(BUILD_ARGS)
APPTAINER_ARGS ?= $(BUILD_ARGS)
RELEASE_TOOLS ?= build/release-tools
RELEASE := dist/bayestx-$(VERSION)

.PHONY: setup demo test test-external test-install test-engines fuzz lint bench bench-human \
	bench-slurm lock docker singularity wheel toolshed release clean

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	$(BIN)/python -m compileall -q src  # as pip does for any other install
	touch $@

demo: setup
	$(BIN)/bayestx simulate -o demo/reads
	$(BIN)/bayestx run --samples demo/reads/samples.csv -o demo/results
	@echo "Open demo/results/report.html"

test: setup
	$(BIN)/pytest

# Needs the Debian packages that .ci/run installs.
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

bench-slurm: setup
	tests/engines/many_samples.sh $(BENCH_ARGS)

lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet --config-settings kernels=no '.[dev]'
	build/lock/bin/pip freeze --exclude bayestx >requirements.lock

docker:
	$(CONTAINER) build -f containers/Dockerfile -t bayestx:$(VERSION) $(DOCKER_ARGS) .

singularity:
	mkdir -p build
	$(APPTAINER) build --force $(APPTAINER_ARGS) build/bayestx.sif containers/bayestx.def

$(RELEASE_TOOLS)/bin/planemo:
	$(PYTHON) -m venv $(RELEASE_TOOLS)
	$(RELEASE_TOOLS)/bin/pip install --quiet build planemo

wheel: $(RELEASE_TOOLS)/bin/planemo
	$(RELEASE_TOOLS)/bin/python -m build

# One archive that holds each repository's. Nothing is uploaded.
toolshed: $(RELEASE_TOOLS)/bin/planemo
	rm -rf build/toolshed
	mkdir -p build/toolshed dist
	cd build/toolshed && "$(abspath $<)" shed_upload --shed_target toolshed --tar_only ../../galaxy_wrappers
	tar -C build -cf $(RELEASE)-toolshed.tar toolshed

release: wheel toolshed docker singularity
	rm -f $(RELEASE)-image.tar
	$(CONTAINER) save --output $(RELEASE)-image.tar bayestx:$(VERSION)
	cp build/bayestx.sif $(RELEASE).sif
	cd dist && sha256sum bayestx-$(VERSION)* >SHA256SUMS

clean:
	rm -rf build dist demo
