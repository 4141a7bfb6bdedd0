"""The kmerize stage."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.errors import UsageError
from bayestx.core.progress import progress
from bayestx.core.threads import thread_count
from bayestx.formats.fragments import read_fragments, rereadable
from bayestx.formats.outputs import output_file, summary_beside, write_summary
from bayestx.formats.sequences.reads import Reads
from bayestx.formats.stored.kmers import MAX_K, MIN_K, KmerWriter
from bayestx.formats.tables.sheet import Sample, files_of
from bayestx.kmers.budget import batch_bytes, divide_memory
from bayestx.kmers.counting import count_kmers
from bayestx.kmers.kernels import AS_READ, CANONICAL, REVERSED
from bayestx.kmers.strand import strandedness_of

log = logging.getLogger("bayestx")

MIN_MEMORY = 0.5
HISTOGRAM_END = 10_000  # the last bin holds every higher count too
MATE_FORMS = {"fr": (AS_READ, REVERSED), "rf": (REVERSED, AS_READ)}


def kmerize(
    samples: Sequence[Sample],
    output: Path,
    *,
    k: int = 25,
    min_count: int = 2,
    memory: float = 4.0,
    threads: int | None = None,
) -> dict[str, Any]:
    """Count the samples' k-mers together, in at most `memory` gigabytes; returns the summary."""
    if not MIN_K <= k <= MAX_K:
        raise UsageError(f"-k must be from {MIN_K} to {MAX_K}, not {k}")
    if min_count < 1 or not memory >= MIN_MEMORY:
        raise UsageError(f"--min-count must be at least 1, and --memory at least {MIN_MEMORY}")
    output = Path(output)
    threads = thread_count(threads)
    histogram = np.zeros(HISTOGRAM_END + 1, np.int64)
    occurrences = stored = 0
    with output_file(output, files_of(samples)) as partial, rereadable(samples) as readable:
        threads, table_bytes = divide_memory(memory, threads, batch_bytes(readable))
        source = _Source(readable, strandedness_of(readable, threads), k, threads)
        with open(partial, "wb") as out:
            writer = KmerWriter(out, k, source.stranded, min_count)
            shards = count_kmers(source.batches, k, min_count, table_bytes, threads)
            for kmers, counts, rare in shards:
                writer.write(kmers, counts)
                seen = np.arange(len(rare))
                np.add.at(histogram, np.minimum(seen, HISTOGRAM_END), rare)
                histogram += np.bincount(np.minimum(counts, HISTOGRAM_END), None, len(histogram))
                occurrences += int(counts.sum() + (seen * rare).sum())
                stored += len(kmers)
            writer.finish({"samples": source.tallies})
    if not occurrences:
        log.warning("no read has %d known bases in a row, so there are no k-mers", k)
    log.info("%s distinct %d-mers, %s stored", f"{histogram.sum():,}", k, f"{stored:,}")
    facts = {
        "k": k,
        "stranded": source.stranded,
        "min_count": min_count,
        "samples": source.tallies,
        "kmers": occurrences,
        "distinct_kmers": int(histogram.sum()),
        "stored_kmers": stored,
        "histogram": {str(count): int(histogram[count]) for count in histogram.nonzero()[0]},
    }
    return write_summary(summary_beside(output), "kmerize", facts)


class _Source:
    """Reads the samples once for each pass, and accounts for their fragments."""

    def __init__(self, samples: Sequence[Sample], kinds: list[str], k: int, threads: int) -> None:
        self._samples = samples
        self._kinds = kinds
        self._k = k
        self._threads = threads
        self.stranded = "none" not in kinds
        self.tallies: list[dict[str, Any]] = []

    def batches(self) -> Iterator[list[tuple[Reads, int]]]:
        self.tallies = []
        for sample, kind in zip(self._samples, self._kinds, strict=True):
            forms = MATE_FORMS[kind] if self.stranded else (CANONICAL, CANONICAL)
            fragments = used = 0
            batches = read_fragments(sample, self._threads)
            for batch in progress(batches, "fragments", size=lambda batch: batch.size):
                mates = [reads for reads in (batch.first, batch.second) if reads is not None]
                longest = np.maximum.reduce([np.diff(reads.offsets) for reads in mates])
                fragments += len(longest)
                used += int((longest >= self._k).sum())
                yield list(zip(mates, forms, strict=False))
            self.tallies.append(
                {
                    "name": sample.name,
                    "strandedness": kind,
                    "fragments": fragments,
                    "used": used,
                    "dropped": {"shorter_than_k": fragments - used},
                }
            )
