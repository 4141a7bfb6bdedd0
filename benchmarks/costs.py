"""What a command costs, and what merely decompressing its input would."""

import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from operator import call
from pathlib import Path
from typing import NamedTuple

from bayestx.core.threads import ordered_map
from bayestx.formats import bgzf
from bayestx.formats.streams import open_bytes

POLL_SECONDS = 0.5


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float  # the peak, of all its processes together


def _family_megabytes(parent):
    """Of a process and its children, with each shared page counted once. Zero if it has none."""
    with suppress(OSError):  # one may end at any moment
        lists = Path(f"/proc/{parent}/task").glob("*/children")
        if children := " ".join(path.read_text() for path in lists).split():
            reports = (Path(f"/proc/{p}/smaps_rollup").read_text() for p in (parent, *children))
            return sum(int(r.partition("Pss:")[2].split()[0]) for r in reports if r) / 1024
    return 0


def measure(command, folder):
    finished, sizes = threading.Event(), []

    def watch():
        while not finished.wait(POLL_SECONDS):
            sizes.append(_family_megabytes(process.pid))

    with open(folder / "log.txt", "a") as log:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log)
        threading.Thread(target=watch, daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
    finished.set()
    if status:
        raise SystemExit(f"{command[0]} failed; see {folder / 'log.txt'}")
    return Cost(wall, usage.ru_utime + usage.ru_stime, max([usage.ru_maxrss / 1024, *sizes]))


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
