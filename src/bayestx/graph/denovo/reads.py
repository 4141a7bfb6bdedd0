"""Cleaned fragments of all samples, and the thinned set from which contigs grow."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.errors import DataError
from bayestx.core.hashing import insert_all, new_table
from bayestx.core.pages import GrowingArray
from bayestx.core.progress import progress
from bayestx.core.seeds import GOLDEN_RATIO
from bayestx.core.threads import ordered_map
from bayestx.formats.sequences.reads import FragmentBatch, Reads, read_fragments
from bayestx.formats.stored.kmers import KmerFile
from bayestx.formats.tables.sheet import Sample
from bayestx.graph.denovo import cleaning

log = logging.getLogger("bayestx")

TARGET_COUNT = 40  # fragments are thinned until their rarest k-mer is seen about this often
MIN_TABLE_COUNT = 3  # rarer k-mers are most of the file, and make no difference to the seeds' order


class Batch(NamedTuple):
    sample: int
    first_fragment: int  # counted over all samples
    fragments: FragmentBatch


class Pool(NamedTuple):
    """Cleaned reads (see `cleaning`), with how many fragments each kept one stands for."""

    bases: Array
    offsets: Array  # int64[2 * fragments + 1]
    weights: Array  # float32[fragments]
    counts: Array  # int32[2 * fragments], from `cleaning.least_counts`

    @property
    def read_length(self) -> int:
        """That of the read in which the median base lies."""
        lengths = np.bincount(np.diff(self.offsets), minlength=1)
        bases = np.cumsum(lengths * np.arange(len(lengths)))
        return int(bases.searchsorted(bases[-1] / 2))


@dataclass
class ReadSource:
    """All samples. They are assembled by strand only if every one of them has a strand."""

    samples: Sequence[Sample]
    kinds: list[str]
    threads: int

    @property
    def stranded(self) -> bool:
        return "none" not in self.kinds

    def batches(self, purpose: str) -> Iterator[Batch]:
        done = 0
        for index, sample in enumerate(self.samples):
            batches = read_fragments(sample, self.threads)
            for batch in progress(batches, f"fragments {purpose}", size=lambda batch: batch.size):
                yield Batch(index, done, batch)
                done += batch.size

    def clean(self, batch: Batch) -> tuple[Array, Array]:
        first, second = batch.fragments
        if second is None:
            second = Reads(first.bases[:0], first.qualities[:0], np.zeros_like(first.offsets))
        mates = (second, first) if self.kinds[batch.sample] == "rf" else (first, second)
        bases = np.empty(len(first.bases) + len(second.bases), np.uint8)
        offsets = np.zeros(2 * first.size + 1, np.int64)
        cleaning.clean_fragments(tuple((b, q, o) for b, q, o in mates), bases, offsets)
        return bases[: offsets[-1]], offsets


def thinned_pool(library: ReadSource, kmers_path: Path) -> Pool:
    """Keep every fragment with a rare k-mer, and a weighted sample of the deeply covered ones."""
    with KmerFile(kmers_path) as kmers:
        if kmers.stranded and {kind for _, kind, _ in kmers.samples} != set(library.kinds):
            raise DataError(
                f"{kmers_path} holds the k-mers of one strand, counted with another strandedness; "
                "give kmerize and buildgraph the same reads and the same --strandedness"
            )
        table = _count_table(kmers, library.threads)

    def thin(batch: Batch) -> tuple[Array, ...]:
        bases, offsets = library.clean(batch)
        lengths = np.diff(offsets)
        counts = np.empty(len(lengths), np.int32)
        queue = np.empty(lengths.max(initial=0) + 1, np.int64)
        cleaning.least_counts(bases, offsets, table, kmers.k, kmers.stranded, queue, counts)
        depth = np.where(lengths > 0, np.abs(counts), np.inf).reshape(-1, 2).min(axis=1)
        weights = np.maximum(depth / TARGET_COUNT, 1)
        chance = (batch.first_fragment + 1 + np.arange(len(depth))) * GOLDEN_RATIO % 1
        keep = (chance < 1 / weights) & (depth < np.inf)
        reads = keep.repeat(2)
        kept = bases[reads.repeat(lengths)], lengths[reads], weights[keep].astype(np.float32)
        return *kept, counts[reads], np.array([len(keep)])

    bases, columns = GrowingArray(np.uint8), []
    for part, *rest in ordered_map(thin, library.batches("read"), library.threads):
        bases.extend(part)
        columns.append(rest)
    if not columns:
        return Pool(np.empty(0, np.uint8), offsets_of([]), np.empty(0, "f4"), np.empty(0, "i4"))
    lengths, weights, counts, sizes = map(np.concatenate, zip(*columns, strict=True))
    if sizes.sum() != (counted := sum(fragments for _, _, fragments in kmers.samples)):
        log.warning(
            "%s counts %s fragments and these reads have %s; was it made from other reads?",
            kmers_path, f"{counted:,}", f"{sizes.sum():,}",
        )  # fmt: skip
    return Pool(bases.finished(), offsets_of(lengths), weights, counts)


def _count_table(file: KmerFile, threads: int) -> Array:
    def sampled(piece: tuple[Array, Array]) -> tuple[Array, Array]:
        kmers, counts = piece
        keep = np.empty(len(kmers), bool)
        cleaning.mark_sampled(kmers, keep)
        rows = np.flatnonzero(keep & (counts >= MIN_TABLE_COUNT))
        return kmers[rows], counts[rows].astype(np.int64)

    parts = list(ordered_map(sampled, file.pieces(), threads))
    table = new_table(sum(len(kmers) for kmers, _ in parts))
    for kmers, counts in parts:
        insert_all(table, kmers, counts)
    return table
