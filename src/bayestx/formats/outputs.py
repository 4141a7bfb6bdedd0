"""Outputs that appear whole or not at all, and the JSON summary that accompanies each."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayestx import __version__
from bayestx.core.errors import UsageError

SUMMARY_NAME = "summary.json"


@contextmanager
def _staging(beside: Path) -> Iterator[Path]:
    beside.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=beside))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    sources = [Path(source).resolve() for source in inputs if source]
    for output in outputs:
        if any(source.is_relative_to(output.resolve()) for source in sources):
            raise UsageError(f"{output}: writing this would replace an input; choose another -o")


@contextmanager
def output_file(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """A path to write to, which becomes `path` when the block ends without an error."""
    _refuse_overwrite([path], inputs)
    if path.is_dir():
        raise UsageError(f"{path} is a folder; give -o the name of a file")
    with _staging(path.parent) as folder:
        yield folder / path.name
        os.replace(folder / path.name, path)


@contextmanager
def output_folder(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """A folder to fill, which becomes `path` when the block ends without an error.

    If `path` exists, the new entries replace those of the same names and the rest are left alone.
    """
    inputs = list(inputs)
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file; give -o the name of a folder")
    with _staging(path if path.exists() else path.parent) as staging:
        folder = staging / "new"
        folder.mkdir()
        yield folder
        if not path.exists():
            folder.rename(path)
            return
        # The summary goes first and returns last, so a folder that has one is whole.
        names = sorted(os.listdir(folder), key=lambda name: name == SUMMARY_NAME)
        _refuse_overwrite([path / name for name in names], inputs)
        for name in reversed(names):
            if os.path.lexists(path / name):
                (path / name).rename(staging / f"old-{name}")
        for name in names:
            (folder / name).rename(path / name)


def summary_beside(path: Path) -> Path:
    """Where the summary of a one-file output goes: X.graphs has X.graphs.json."""
    return path.with_name(f"{path.name}.json")


def write_summary(path: Path, command: str, facts: Mapping[str, Any]) -> dict[str, Any]:
    """Write and return a summary. Leave out times, thread counts and paths: they break reruns."""
    summary = {"command": command, "version": __version__, **facts}
    with output_file(path) as partial:
        partial.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary
