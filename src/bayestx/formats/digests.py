"""Checksums of files, which tell a resumed run whether its inputs and outputs have changed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from bayestx.core.threads import ordered_map
from bayestx.formats.outputs import read_summary, write_summary


def file_digest(path: Path) -> str:
    """SHA-256, as `sha256sum` prints it."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stamp(path: Path) -> str:
    # The change time catches a replacement that kept the size and modification time.
    status = path.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def cached_digests(paths: Iterable[Path], cache: Path, threads: int) -> dict[Path, str]:
    """Each file's digest. `cache` remembers them, so an untouched file is not read again."""
    stamps = {path: _stamp(path) for path in paths}
    known = read_summary(cache).get("digests")
    known = known if isinstance(known, dict) else {}
    new = [path for path, stamp in stamps.items() if stamp not in known]
    known |= zip(map(stamps.get, new), ordered_map(file_digest, new, threads), strict=True)
    if new:
        write_summary(cache, "run", {"digests": {stamp: known[stamp] for stamp in stamps.values()}})
    return {path: known[stamp] for path, stamp in stamps.items()}
