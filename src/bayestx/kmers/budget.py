"""How kmerize divides --memory between its threads and its tables."""

from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from bayestx.core.errors import UsageError
from bayestx.formats.fragments import read_fragments
from bayestx.formats.sequences.reads import BATCH_FRAGMENTS
from bayestx.formats.tables.sheet import Sample

GIGABYTE = 10**9
FIXED_BYTES = 230 * 10**6  # the interpreter, its libraries and the kernels
QUEUE_BYTES = 20 * 10**6  # each thread's k-mers on their way to the tables
# Batches of reads held at once, as measured: by one thread; or by the readers and each of several.
LONE_BATCHES, READER_BATCHES, THREAD_BATCHES = 4, 5, 2
THREADS_SHARE = 0.5  # at most, since smaller tables mean more passes
TABLE_SHARE = 0.85  # of the rest, which also holds the copies of a shard that is read out


class Budget(NamedTuple):
    threads: int
    table_bytes: int


def batch_bytes(samples: Sequence[Sample]) -> float:
    """The bases and qualities of the largest full batch, judged from each sample's first reads."""
    largest = 0.0
    for sample in samples:
        with closing(read_fragments(sample, 1)) as batches:
            for batch in islice(batches, 1):
                bases = sum(int(reads.offsets[-1]) for reads in batch if reads is not None)
                largest = max(largest, 2 * bases / max(batch.size, 1) * BATCH_FRAGMENTS)
    return largest


def divide_memory(gigabytes: float, threads: int, batch: float) -> Budget:
    """Fewer threads are used where their reads would crowd out the tables."""

    def held_by(threads: int) -> float:
        batches = LONE_BATCHES if threads == 1 else READER_BATCHES + THREAD_BATCHES * threads
        return threads * QUEUE_BYTES + batches * batch

    spare = gigabytes * GIGABYTE - FIXED_BYTES
    while threads > 1 and held_by(threads) > THREADS_SHARE * spare:
        threads -= 1
    if held_by(threads) >= spare:
        needed = (FIXED_BYTES + held_by(1) / THREADS_SHARE) / GIGABYTE
        raise UsageError(f"these reads are too long for --memory; raise it to {needed:.1f} or more")
    return Budget(threads, int((spare - held_by(threads)) * TABLE_SHARE))
