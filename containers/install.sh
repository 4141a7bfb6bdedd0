#!/bin/sh
# Install bayestx from the source folder $1 into /opt/bayestx, kernels included. Both images use this.
set -eu

python3 -m venv /opt/bayestx
# The wheel's own kernels would be for the newest numba, not the locked one.
/opt/bayestx/bin/pip install --no-cache-dir --only-binary :all: --config-settings kernels=no \
    --constraint "$1/requirements.lock" "$1"
/opt/bayestx/bin/pip uninstall --yes pip setuptools
/opt/bayestx/bin/bayestx compile --portable
chmod -R a+rX /opt/bayestx
