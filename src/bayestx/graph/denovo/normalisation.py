"""In silico normalisation: all fragments with a rare k-mer, and a weighted sample of the rest."""

import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Float32s, Int32s, Int64s, UInt32s, offsets_of
from bayestx.core.errors import DataError
from bayestx.core.hashing import find_slot, home_slot, insert_all, mix, new_table, prefetch_probes
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.core.pages import GrowingArray
from bayestx.core.seeds import GOLDEN_RATIO
from bayestx.core.threads import ordered_map
from bayestx.formats.stored.kmers import KmerFile
from bayestx.graph.denovo.reads import Batch, ReadSource
from bayestx.graph.denovo.sequences import DOUBTFUL, CleanReads

log = logging.getLogger("bayestx")

TARGET_COUNT = 40  # fragments are thinned until their rarest k-mer is seen about this often
MIN_TABLE_COUNT = 3  # rarer k-mers are most of the file, and make no difference to the seeds' order
KMER_SAMPLING_BITS = 2  # one k-mer in four is looked up, which still leaves six on a junction
MIN_ENTROPY = 1.5  # bits a base; the limit for a seed in Shi et al. (2021)
MAX_SIMPLE_BITS = 4  # that change when a simple k-mer moves two bases, given one error in it


class NormalisedReads(NamedTuple):
    """`CleanReads`, with how many fragments each kept one stands for."""

    bases: Bytes
    offsets: Int64s  # [2 * fragments + 1]
    weights: Float32s  # [fragments]
    counts: Int32s  # [2 * fragments], from `least_counts`

    @property
    def read_length(self) -> int:
        """That of the read in which the median base lies."""
        lengths = np.bincount(np.diff(self.offsets), minlength=1)
        bases = np.cumsum(lengths * np.arange(len(lengths)))
        return int(bases.searchsorted(bases[-1] / 2))


class KmerCounts(NamedTuple):
    table: Int64s  # see `core.hashing`; it holds the k-mers that are sampled
    k: int
    stranded: bool


def normalise(source: ReadSource, kmers_path: Path) -> NormalisedReads:
    with KmerFile(kmers_path) as file:
        if file.stranded and {kind for _, kind, _ in file.samples} != set(source.strandedness):
            raise DataError(
                f"{kmers_path} holds the k-mers of one strand, counted with another strandedness; "
                "give kmerize and buildgraph the same reads and the same --strandedness"
            )
        kmers = _load_counts(file, source.threads)

    def thin(batch: Batch) -> tuple[NormalisedReads, int]:
        return _thinned(source.clean(batch), kmers, batch.first_fragment), batch.fragments.size

    bases = GrowingArray(np.uint8)
    lengths = [np.empty(0, np.int64)]
    weights = [np.empty(0, np.float32)]
    counts = [np.empty(0, np.int32)]
    fragments = 0
    for kept, size in ordered_map(thin, source.batches("read"), source.threads):
        bases.extend(kept.bases)
        lengths.append(np.diff(kept.offsets))
        weights.append(kept.weights)
        counts.append(kept.counts)
        fragments += size
    counted = sum(size for _, _, size in file.samples)
    if fragments and fragments != counted:
        log.warning(
            "%s counts %s fragments and these reads have %s; was it made from other reads?",
            kmers_path, f"{counted:,}", f"{fragments:,}",
        )  # fmt: skip
    offsets = offsets_of(np.concatenate(lengths))
    return NormalisedReads(
        bases.finished(), offsets, np.concatenate(weights), np.concatenate(counts)
    )


def _thinned(reads: CleanReads, kmers: KmerCounts, first_fragment: int) -> NormalisedReads:
    lengths = np.diff(reads.offsets)
    counts = np.empty(len(lengths), np.int32)
    least_counts(reads, kmers, np.empty(lengths.max(initial=0) + 1, np.int64), counts)
    depth = np.where(lengths > 0, np.abs(counts), np.inf).reshape(-1, 2).min(axis=1)
    weights = np.maximum(depth / TARGET_COUNT, 1)
    chance = (first_fragment + 1 + np.arange(len(depth))) * GOLDEN_RATIO % 1
    keep = (chance < 1 / weights) & (depth < np.inf)
    keep_read = keep.repeat(2)
    return NormalisedReads(
        reads.bases[keep_read.repeat(lengths)],
        offsets_of(lengths[keep_read]),
        weights[keep].astype(np.float32),
        counts[keep_read],
    )


def _load_counts(file: KmerFile, threads: int) -> KmerCounts:
    def sampled(piece: tuple[Int64s, UInt32s]) -> tuple[Int64s, Int64s]:
        kmers, counts = piece
        keep = np.empty(len(kmers), bool)
        _mark_sampled(kmers, keep)
        rows = np.flatnonzero(keep & (counts >= MIN_TABLE_COUNT))
        return kmers[rows], counts[rows].astype(np.int64)

    parts = list(ordered_map(sampled, file.pieces(), threads))
    table = new_table(sum(len(kmers) for kmers, _ in parts))
    for kmers, counts in parts:
        insert_all(table, kmers, counts)
    return KmerCounts(table, file.k, file.stranded)


@jit(inline=True, allocates=False)
def is_sampled(kmer: int) -> bool:
    return bool(mix(kmer) << np.uint64(24) >> np.uint64(64 - KMER_SAMPLING_BITS) == 0)


@jit(allocates=False)
def _mark_sampled(kmers: Int64s, sampled: Bools) -> None:
    for i in range(len(kmers)):
        sampled[i] = is_sampled(kmers[i])


@jit(inline=True, internal=True, allocates=False)
def _queue_kmers(read: Bytes, kmers: KmerCounts, barring: int, queue: Int64s) -> int:
    """List the read's sampled k-mers that have no base with the bit `barring`; returns how many."""
    k = kmers.k
    mask = (1 << 2 * k) - 1
    forward = backward = np.int64(0)
    run = queued = 0
    for at in range(len(read)):
        base = np.int64(read[at] & 3)
        run = 0 if read[at] & barring else run + 1
        forward = (forward << 2 | base) & mask
        backward = backward >> 2 | (3 - base) << 2 * k - 2
        kmer = forward if kmers.stranded else min(forward, backward)
        queue[np.uint64(queued)] = kmer
        queued += (run >= k) & is_sampled(int(kmer))
    return queued


@jit(inline=True, internal=True, allocates=False)
def _entropy(read: Bytes) -> float:
    composition = np.int64(0)  # 16 bits for each base's count
    for at in range(len(read)):
        composition += 1 << 16 * np.int64(read[at] & 3)
    entropy = 0.0
    for base in range(4):
        share = ((composition >> 16 * base & 0xFFFF) + 1e-9) / max(len(read), 1)
        entropy -= share * math.log2(share)
    return entropy


@jit(allocates=False)
def least_counts(reads: CleanReads, kmers: KmerCounts, queue: Int64s, least: Int32s) -> None:
    """Each read's rarest k-mer's count: at least 1, and negated if the read is too simple to seed.

    k-mers with a doubtful base are left out, unless the read has no others. A read whose k-mers all
    repeat one or two bases is too simple: their counts are those of every gene that has them.
    `queue` is scratch, longer than any read.
    """
    table = kmers.table
    overlap_mask = (1 << 2 * (kmers.k - 2)) - 1
    for i in range(len(least)):
        read = reads.bases[reads.offsets[i] : reads.offsets[i + 1]]
        queued = _queue_kmers(read, kmers, DOUBTFUL, queue)
        if not queued:
            queued = _queue_kmers(read, kmers, 0, queue)
        for j in range(queued):
            prefetch_probes(table, home_slot(table, queue[j]))
        entropy = _entropy(read)  # while those arrive
        count = 1 << 30 if queued else 1
        varied = not queued
        for j in range(queued):
            count = min(count, max(table[find_slot(table, queue[j]) + 1], 1))
            varied |= popcount((queue[j] ^ queue[j] >> 4) & overlap_mask) > MAX_SIMPLE_BITS
        least[i] = count if varied and entropy > MIN_ENTROPY else -count
