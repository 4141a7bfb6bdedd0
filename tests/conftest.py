from pathlib import Path

import pytest

from bayestx.cli.main import main
from bayestx.core import kernel_cache


@pytest.fixture(scope="session", autouse=True)
def _compilation_announced() -> None:
    """Or the announcement would land in the log of whichever test first meets a cold cache."""
    kernel_cache.announce()
    kernel_cache.KERNELS_BETWEEN_LINES = 10**9


@pytest.fixture(scope="session")
def experiment(tmp_path_factory) -> Path:
    """A folder from `bayestx simulate`: 30 genes, and A1 to B3 with 10,000 dUTP pairs each.

    Every test shares it, so none may write there.
    """
    folder = tmp_path_factory.mktemp("experiment")
    options = ["--genes", "30", "--pairs", "10000", "--changed", "0.3", "--quiet"]
    assert main(["simulate", "-o", str(folder), *options]) == 0
    return folder


@pytest.fixture(scope="session")
def small_experiment(tmp_path_factory) -> Path:
    """Like `experiment`, for tests that run commands many times: 6 genes, A1 to B2, 1,000 pairs."""
    folder = tmp_path_factory.mktemp("small_experiment")
    options = ["--genes", "6", "--pairs", "1000", "--replicates", "2", "--quiet"]
    assert main(["simulate", "-o", str(folder), *options]) == 0
    return folder
