"""What a command costs, and what merely decompressing its input would. Needs GNU time."""

import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import call
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from bayestx.core.threads import ordered_map
from bayestx.formats.alignments import bgzf
from bayestx.formats.streams import open_bytes

POLL_SECONDS = 0.5


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float  # the peak, of all its processes together


def _descendants(process):
    lists = Path(f"/proc/{process}/task").glob("*/children")
    for child in " ".join(path.read_text() for path in lists).split():
        yield child
        yield from _descendants(child)


def _family_megabytes(launcher):
    """Of all that it started, with each shared page counted once. Zero for a single process."""
    with suppress(OSError):  # one may end at any moment
        if len(family := list(_descendants(launcher))) > 1:
            reports = (Path(f"/proc/{p}/smaps_rollup").read_text() for p in family)
            return sum(int(r.partition("Pss:")[2].split()[0]) for r in reports if r) / 1024
    return 0


def measure(command, folder):
    finished, sizes = threading.Event(), []

    def watch():
        while not finished.wait(POLL_SECONDS):
            sizes.append(_family_megabytes(process.pid))

    with open(folder / "log.txt", "a") as log, NamedTemporaryFile("r") as report:
        # A process inherits the peak memory of its launcher, so the launcher must be small.
        timed = ["time", "--output", report.name, "--format", "%U %S %M", *map(str, command)]
        started = time.perf_counter()
        process = subprocess.Popen(timed, cwd=folder, stdout=log, stderr=log)
        threading.Thread(target=watch, daemon=True).start()
        status = process.wait()
        wall = time.perf_counter() - started
        finished.set()
        if status:
            raise SystemExit(f"{command[0]} failed; see {folder / 'log.txt'}")
        user, system, kilobytes = map(float, report.read().split())
    return Cost(wall, user + system, max([kilobytes / 1024, *sizes]))


def _decompress(path, threads):
    if path.suffix == ".bam":
        for _ in ordered_map(call, bgzf.pending(bgzf.file_pieces(path), 1 << 22), threads):
            pass
    else:
        buffer = bytearray(1 << 20)
        with open_bytes(path) as source:
            while source.readinto(buffer):
                pass


def decompression_seconds(paths, threads):
    """With the libraries that bayestx uses. A gzip file can occupy only one thread."""
    started = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(_decompress, paths, [threads] * len(paths)))
    return time.perf_counter() - started
