"""An index of the 16-mers of reads or of contigs, and ungapped extension from a shared one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int32s, Int64s, UInt32s, offsets_of
from bayestx.core.hashing import mix
from bayestx.core.intrinsics import leading_zeros, load_word, prefetch, trailing_zeros
from bayestx.core.jit import jit
from bayestx.core.ragged import spans_of
from bayestx.core.sorting import radix_sort
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo.sequences import DOUBTFUL, Contigs

K = 16
KMER_MASK = 4**K - 1
EIGHT_CODES = np.uint64(0x0303030303030303)  # of cleaned bases, without their doubt
PAYLOAD = 2**32 - 1
KEY_BITS = 31
FINDER_BITS = 7
# The index is sorted in parts, told by their keys' first bits, and filled from spans of rows.
PART_BITS = 8
PARTS = 1 << PART_BITS
PART_SHIFT = 32 + KEY_BITS - PART_BITS
SPAN_BASES, MAX_SPANS = 1 << 21, 4096
CONTIG_STRIDE = 3  # contigs are indexed at every third base, so 18 equal bases always show
# A match scores one. Chance then rarely carries an alignment past a splice junction.
MISMATCH, DOUBTFUL_MISMATCH, MAX_DROP = 7, 3, 20


class KmerIndex(NamedTuple):
    entries: Int64s  # sorted: a k-mer's key above a 32-bit payload
    directory: UInt32s  # where the entries whose `key >> shift` is i begin
    shift: int


class IndexedContigs(NamedTuple):
    bases: Bytes
    offsets: Int64s
    finder: Int32s  # the contig of every 2^FINDER_BITS-th base
    kmers: KmerIndex  # the payload is a position in `bases`


def build_index(
    entries_of: Callable[[Bytes, Int64s, int, int], Int64s],
    bases: Bytes,
    offsets: Int64s,
    threads: int,
) -> KmerIndex:
    """`entries_of(bases, offsets, first, past)` gives `kmer_key(kmer) << 32 | payload` for the
    k-mers of those rows, by ascending payload. It is called twice for each, which saves
    holding the entries twice.
    """
    spans = spans_of(offsets, max(SPAN_BASES, int(offsets[-1]) // MAX_SPANS))

    def count(span: tuple[int, int]) -> Int64s:
        return np.bincount(entries_of(bases, offsets, *span) >> PART_SHIFT, minlength=PARTS)

    counts = np.array(list(ordered_map(count, spans, threads)), np.int64).reshape(-1, PARTS)
    starts = offsets_of(counts.T.ravel())[:-1].reshape(PARTS, -1).T
    borders = offsets_of(counts.sum(axis=0))
    entries = np.empty(borders[-1], np.int64)
    bits = max(PART_BITS, len(entries).bit_length() - 2)
    directory = np.empty(2**bits + 1, np.uint32)
    directory[-1] = len(entries)

    def deal(index: int) -> None:
        _deal(entries_of(bases, offsets, *spans[index]), starts[index].copy(), entries)

    def sort(part: int) -> None:
        own = entries[borders[part] : borders[part + 1]]
        radix_sort(own, 32)
        cells = directory[:-1].reshape(PARTS, -1)[part]
        _fill_directory(own, 32 + KEY_BITS - bits, borders[part], cells)

    list(ordered_map(deal, range(len(spans)), threads))
    list(ordered_map(sort, range(PARTS), threads))
    return KmerIndex(entries, directory, KEY_BITS - bits)


def index_contigs(contigs: Contigs, threads: int) -> IndexedContigs:
    bases, _, offsets = contigs
    positions = np.arange(0, offsets[-1], 1 << FINDER_BITS)
    finder = (offsets.searchsorted(positions, "right") - 1).astype(np.int32)
    kmers = build_index(_contig_entries, bases, offsets, threads)
    return IndexedContigs(bases, offsets, finder, kmers)


@jit
def _contig_entries(bases: Bytes, offsets: Int64s, first: int, past: int) -> Int64s:
    entries = np.empty((offsets[past] - offsets[first]) // CONTIG_STRIDE + 1, np.int64)
    size = 0
    for contig in range(first, past):
        for at in range(offsets[contig], offsets[contig + 1] - K + 1, CONTIG_STRIDE):
            entries[size] = key_at(bases, at, 1) << 32 | at
            size += 1
    return entries[:size]


@jit(allocates=False)
def _deal(fresh: Int64s, cursors: Int64s, entries: Int64s) -> None:
    for entry in fresh:
        part = np.uint64(entry >> PART_SHIFT)
        entries[np.uint64(cursors[part])] = entry
        cursors[part] += 1


@jit(allocates=False)
def _fill_directory(entries: Int64s, shift: int, before: int, cells: UInt32s) -> None:
    for cell in range(len(cells)):
        cells[cell] = 0
    for entry in entries:
        cells[np.uint64(entry >> shift & len(cells) - 1)] += 1
    for cell in range(len(cells)):
        size = cells[cell]
        cells[cell] = before
        before += size


@jit(inline=True, internal=True, allocates=False)
def kmer_key(kmer: int) -> int:
    return int(np.int64(mix(kmer) >> np.uint64(64 - KEY_BITS)))


@jit(inline=True, internal=True, allocates=False)
def key_at(bases: Bytes, start: int, step: int) -> int:
    """The key of the k-mer from `start` on; with a step of -1, of the other strand's."""
    kmer = 0
    for j in range(K):
        kmer = kmer << 2 | bases[np.uint64(start + step * j)] & 3
    return kmer_key(kmer if step > 0 else kmer ^ KMER_MASK)


@jit(inline=True, internal=True, allocates=False)
def prefetch_cell(index: KmerIndex, key: int) -> None:
    """Start fetching what `prefetch_entries` will read."""
    prefetch(index.directory, key >> index.shift)


@jit(inline=True, internal=True, allocates=False)
def prefetch_entries(index: KmerIndex, key: int) -> None:
    """Start fetching both ends of the cell that `first_entry` will search."""
    cell = np.uint64(key >> index.shift)
    prefetch(index.entries, index.directory[cell])
    prefetch(index.entries, index.directory[cell + np.uint64(1)])


@jit(inline=True, internal=True, allocates=False)
def first_entry(index: KmerIndex, key: int) -> int:
    """Where the entries of `key` begin, if it has any."""
    cell = np.uint64(key >> index.shift)
    low = np.int64(index.directory[cell])
    size = np.int64(index.directory[cell + np.uint64(1)]) - low
    while size > 0:
        half = size >> 1
        below = index.entries[np.uint64(low + half)] >> 32 < key
        low += below * (size - half)
        size = half
    return int(low)


@jit(inline=True, internal=True, allocates=False)
def has_key(index: KmerIndex, entry: int, key: int) -> bool:
    return bool(entry < len(index.entries) and index.entries[np.uint64(entry)] >> 32 == key)


@jit(inline=True, internal=True, allocates=False)
def extend(
    query: Bytes, at: int, target: Bytes, other: int, step: int, limit: int
) -> tuple[int, int]:
    """The length and score of the best ungapped alignment from `at` and `other`, by `step`."""
    score = best = length = taken = 0
    while taken < limit:
        if taken + 8 <= limit:  # pass equal bases eight at a time
            low = taken if step > 0 else -taken - 7
            unequal = (load_word(query, at + low) ^ load_word(target, other + low)) & EIGHT_CODES
            equal = (trailing_zeros(unequal) if step > 0 else leading_zeros(unequal)) >> 3
            taken += equal
            score += equal
            if equal == 8:
                continue
        ours = query[np.uint64(at + step * taken)]
        theirs = target[np.uint64(other + step * taken)]
        if (ours ^ theirs) & 3:
            if score > best:
                best = score
                length = taken
            score -= DOUBTFUL_MISMATCH if (ours | theirs) & DOUBTFUL else MISMATCH
            if score < best - MAX_DROP:
                break
        else:
            score += 1
        taken += 1
    return (limit, score) if score > best else (length, best)


@jit(inline=True, internal=True, allocates=False)
def align(query: Bytes, at: int, contigs: IndexedContigs, other: int) -> tuple[int, int, int, int]:
    """Extend a shared k-mer both ways: the contig, and the query's start, end and score."""
    offsets = contigs.offsets
    contig = np.int64(contigs.finder[other >> FINDER_BITS])
    while offsets[contig + 1] <= other:
        contig += 1
    limit = min(at, other - offsets[contig])
    left, left_score = extend(query, at - 1, contigs.bases, other - 1, -1, limit)
    limit = min(len(query) - at, offsets[contig + 1] - other)
    right, right_score = extend(query, at, contigs.bases, other, 1, limit)
    return int(contig), at - left, at + right, left_score + right_score
