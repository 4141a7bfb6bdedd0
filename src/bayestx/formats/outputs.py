"""Outputs that appear whole or not at all, and the JSON summary that accompanies each."""

import atexit
import errno
import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from bayestx import __version__
from bayestx.core.errors import UsageError

SUMMARY_NAME = "summary.json"
METRICS_NAME = "metrics.json"  # the summary of `evaluate`
FINISHED_MARKS = (SUMMARY_NAME, METRICS_NAME)
STAGING_PREFIX = ".partial-"
STAGED = "new"
RETIRED_NAME = ".retired-summary.json"
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def folder_lock(folder: Path) -> Iterator[bool]:
    """Hold the folder until the block or the process ends. False if another process holds it."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        held = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            held = not isinstance(error, BlockingIOError)  # some cluster file systems have no locks
        yield held
    finally:
        os.close(descriptor)


def _remove_abandoned(beside: Path, prefix: str) -> None:
    """Remove what a killed process had staged for the same output."""
    for name in os.listdir(beside):
        # A live process locks its folder before it puts anything there.
        if name.rpartition("-")[0] + "-" == prefix and os.path.exists(beside / name / STAGED):
            with suppress(OSError), folder_lock(beside / name) as abandoned:
                if abandoned:
                    shutil.rmtree(beside / name)


@contextmanager
def naming_full_disk(path: Path | str) -> Iterator[None]:
    """A failed write does not say which file it was to; blame `path`."""
    try:
        yield
    except OSError as error:
        unnamed = error.errno in DISK_FULL and not error.filename
        if unnamed or STAGING_PREFIX in str(error.filename):
            error.filename = str(path)
        raise


@contextmanager
def _staging(beside: Path, output: Path) -> Iterator[Path]:
    prefix = f"{STAGING_PREFIX}{output.name[:50]}-"
    with naming_full_disk(output):
        beside.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            _remove_abandoned(beside, prefix)
            _remove_abandoned(output.parent, prefix)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=beside))

        @atexit.register  # for an exit that cannot wait for this thread
        def discard() -> None:
            with suppress(OSError):  # moved first, so that half of it cannot be published
                (folder / STAGED).rename(folder / "discarded")
            shutil.rmtree(folder, ignore_errors=True)

        try:
            with folder_lock(folder):
                (folder / STAGED).mkdir()
                yield folder / STAGED
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            atexit.unregister(discard)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is an input, or a folder that holds one."""
    sources = {_real(source) for source in inputs if source}
    holding = sources.union(*(source.parents for source in sources))
    for output in outputs:
        if _real(output) in holding:
            raise UsageError(f"{output}: writing this would replace an input; choose another -o")


def read_summary(path: Path) -> dict[str, Any]:
    """A summary that bayestx wrote, or an empty dict if `path` is absent or anything else."""
    try:
        summary = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return {}
    return summary if isinstance(summary, dict) and {"command", "version"} <= set(summary) else {}


@contextmanager
def output_file(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """A path to write to, which becomes `path` when the block ends without an error."""
    if path.is_dir() or not path.name:
        raise UsageError(f"{path} is a folder; give -o the name of a file")
    summary = summary_beside(path)
    refuse_overwrite([path, summary], inputs)
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is a pipe or a device; give -o the name of a file")
    target = _real(path) if path.is_symlink() else path
    old_summary = summary.stat().st_ino if read_summary(summary) else None
    with _staging(target.parent, target) as folder:
        yield folder / path.name
        with suppress(FileNotFoundError):
            if summary.stat().st_ino == old_summary:  # it describes the file being replaced
                summary.unlink()
        os.replace(folder / path.name, target)


def _files_under(folder: Path) -> list[Path]:
    found = (Path(at, name) for at, _, names in os.walk(folder) for name in names)
    return sorted(path.relative_to(folder) for path in found)


def files_listed_by(summary: Path) -> list[Path]:
    """The files that the command behind a folder's summary wrote, and that are still there."""
    names = read_summary(summary).get("outputs")
    paths = [summary.parent / str(name) for name in names] if isinstance(names, list) else []
    return [p for p in paths if p.is_file() and _real(p).is_relative_to(_real(summary.parent))]


def _retire(summary: Path, inputs: list[Path | None]) -> None:
    """Remove a summary and the files that it lists. A kill midway leaves the list for next time."""
    retired = summary.with_name(RETIRED_NAME)
    sources = {_real(source) for source in inputs if source}
    if summary.exists():
        summary.replace(retired)
    for file in files_listed_by(retired):
        if _real(file) not in sources:
            file.unlink()
            remove_empty_folders(file, summary.parent)
    retired.unlink(missing_ok=True)


def remove_empty_folders(removed: Path, top: Path) -> None:
    """Remove the folders below `top` that held nothing but the file `removed`."""
    with suppress(OSError):
        for parent in removed.relative_to(top).parents[:-1]:
            (top / parent).rmdir()


def _refuse_others_results(staged: Path, path: Path, names: list[Path]) -> None:
    def refuse(summary: Path) -> NoReturn:
        command = read_summary(summary)["command"]
        raise UsageError(f"{summary.parent} holds {command}'s results; choose another -o")

    for name in names:
        if name.name == SUMMARY_NAME:
            old, new = (read_summary(folder / name).get("command") for folder in (path, staged))
            if old and old != new:
                refuse(path / name)
    # Scores may lie beside what they judge, as long as neither takes a file of the other.
    written = {path / name for name in names}
    for summary in (path / mark for mark in FINISHED_MARKS):
        if summary not in written and written.intersection(files_listed_by(summary)):
            refuse(summary)


def _publish(staged: Path, path: Path, inputs: list[Path | None]) -> None:
    """Move staged files into a folder that exists. Summaries go first and return last."""
    names = _files_under(staged)
    names.sort(key=lambda name: (name.name in FINISHED_MARKS, -len(name.parts)))
    refuse_overwrite([path / name for name in names], inputs)
    for name in names:
        if (path / name).is_dir():
            raise UsageError(f"{path / name} is a folder; move it, or choose another -o")
    _refuse_others_results(staged, path, names)
    for name in reversed(names):
        if name.name in FINISHED_MARKS:
            _retire(path / name, inputs)
        (path / name).unlink(missing_ok=True)
    for name in names:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(staged / name, path / name)


@contextmanager
def output_folder(path: Path, inputs: Iterable[Path | None] = ()) -> Iterator[Path]:
    """A folder to fill, which becomes `path` when the block ends without an error.

    If `path` exists, the new files replace those of the same names and those that its summary
    lists. The rest are the user's, and are left alone.
    """
    inputs = list(inputs)
    if path.exists() and not path.is_dir():
        raise UsageError(f"{path} is a file; give -o the name of a folder")
    if any(source and _real(source) == _real(path) for source in inputs):
        raise UsageError(f"{path} is also an input; choose another -o")
    target = _real(path) if path.is_symlink() else path
    with _staging(target if target.exists() else target.parent, target) as folder:
        yield folder
        if target.exists():
            _publish(folder, path, inputs)
        else:
            folder.rename(target)


def summary_beside(path: Path) -> Path:
    """Where the summary of a one-file output goes: X.graphs has X.graphs.json."""
    return path.with_name(f"{path.name}.json")


def _own_files(folder: Path) -> list[str]:
    """What a staged folder holds, apart from subfolders that have summaries of their own."""
    names = _files_under(folder)
    others = {name.parent for name in names if name.name == SUMMARY_NAME} - {Path()}
    return [name.as_posix() for name in names if others.isdisjoint(name.parents)]


def write_summary(path: Path, command: str, facts: Mapping[str, Any]) -> dict[str, Any]:
    """Write and return a summary. Leave out times, thread counts and paths: they break reruns.

    Write a folder's summary last: it lists the folder's files, so that a later run into the same
    folder can remove those that it does not write again.
    """
    summary = {"command": command, "version": __version__, **facts}
    if path.name in FINISHED_MARKS and any(part.startswith(STAGING_PREFIX) for part in path.parts):
        summary["outputs"] = _own_files(path.parent)
    with output_file(path) as partial:
        partial.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    return summary
