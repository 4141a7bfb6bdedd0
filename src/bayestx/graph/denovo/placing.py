"""Kernels that align fragments to the contigs without gaps, and so to their graphs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import Bools, Bytes, Int32s, Int64s, as_int
from bayestx.core.intrinsics import CACHE_LINE, prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.kmer_index import (
    CONTIG_STRIDE,
    FINDER_BITS,
    KMER_MASK,
    PAYLOAD,
    IndexedContigs,
    K,
    align,
    first_entry,
    has_key,
    kmer_key,
    prefetch_cell,
    prefetch_entries,
)
from bayestx.graph.denovo.sequences import CleanReads, flip

# Places of one k-mer that a read is aligned to: anywhere, and when it is sought beside its mate.
MAX_TRIED, MAX_TRIED_FOR_MATE = 4, 12
AHEAD = 8  # fragments
SEED_BASES = K + CONTIG_STRIDE - 1
SEED_SPACING = 20
MIN_READ_SCORE, MIN_SCORE_SHARE = 20, 0.5
NEAR_PERFECT = 12  # a whole read that loses no more than this is placed without further search
MATE_SCORE = 16  # a read gives up this much, two mismatches, to lie in the same graph as its mate
ANY_GRAPH = -1
DISCARDED, UNALIGNED, ANTISENSE = -1, -2, -3  # why a fragment has no graph
# One read's best place. `graph` may be a reason for none, and `strand` is relative to the graph.
HIT = np.dtype([(name, np.int64) for name in ("score", "graph", "strand", "start", "end")])


class ContigMap(NamedTuple):
    """Where the contigs' bases lie in the graphs."""

    turned: Bytes  # [contigs]: whether each is reverse-complemented in its graph
    line: Int32s  # [bases]: on the line of all graphs; mirrored within contigs that are turned
    graph: Int32s  # [bases], or DISCARDED
    joined: Bools  # [bases + 1]: whether each is next to the one before in its graph


class Target(NamedTuple):
    contigs: IndexedContigs
    map: ContigMap
    stranded: bool


def place_fragments(reads: CleanReads, target: Target) -> Int32s:
    """[fragments, 5]: a graph, or the reason for none, and the start and end of each read.

    These are positions in the contigs, mirrored within those that are turned.
    """
    rows = np.empty((len(reads.offsets) // 2, 5), np.int32)
    keys = np.empty(2 * AHEAD * CONTIG_STRIDE, np.int64)
    _place_fragments(reads, target, np.zeros(2, HIT), keys, rows)
    return rows


@jit(inline=True, internal=True, allocates=False)
def _seed_at(read: Bytes, first: int) -> int:
    """CONTIG_STRIDE overlapping k-mers, of which the index has one if a contig has them."""
    seed = 0
    for at in range(first, first + SEED_BASES):
        seed = seed << 2 | read[np.uint64(at)] & 3
    return seed


@jit(inline=True, internal=True, allocates=False)
def _key_in(seed: int, from_end: int) -> int:
    return kmer_key(seed >> 2 * from_end & KMER_MASK)


@jit(internal=True, allocates=False)
def _best_alignment(read: Bytes, target: Target, wanted: int) -> tuple[int, int, int, int]:
    """The score, contig, start and end of a read as it stands, in the `wanted` graph."""
    index = target.contigs.kmers
    best = (0, -1, 0, 0)
    last = len(read) - SEED_BASES
    if last < 0:
        return best
    best_diagonal = -len(read)
    tried = MAX_TRIED if wanted == ANY_GRAPH else MAX_TRIED_FOR_MATE
    for window in range(0, last + SEED_SPACING, SEED_SPACING):
        first = min(window, last)
        seed = _seed_at(read, first)
        for from_end in range(CONTIG_STRIDE):
            prefetch_entries(index, _key_in(seed, from_end))
        for from_end in range(CONTIG_STRIDE):
            key = _key_in(seed, from_end)
            at = first + CONTIG_STRIDE - 1 - from_end
            low = first_entry(index, key)
            for entry in index.entries[low : low + tried]:
                if entry >> 32 != key:
                    break
                other = entry & PAYLOAD
                if other - at == best_diagonal:
                    continue
                if wanted != ANY_GRAPH and target.map.graph[other] != wanted:
                    continue
                contig, start, end, score = align(read, at, target.contigs, other)
                if score > best[0]:
                    best_diagonal = other - at
                    best = (score, contig, best_diagonal + start, best_diagonal + end)
                    if end - start == len(read) and len(read) - score <= NEAR_PERFECT:
                        return best
    return best


@jit(inline=True, internal=True, allocates=False)
def _longest_joined(joined: Bools, start: int, end: int) -> tuple[int, int]:
    breaks = 0
    for at in range(start + 1, end):  # vectorises, and most reads have none
        breaks += not joined[np.uint64(at)]
    if not breaks:
        return start, end
    best = (start, start)
    run = start
    for at in range(start + 1, end + 1):
        if at == end or not joined[np.uint64(at)]:
            if at - run > best[1] - best[0]:
                best = (run, at)
            run = at
    return best


@jit(internal=True, allocates=False)
def _place_read(read: Bytes, target: Target, wanted: int, strand: int, hit: Any) -> int:
    """Put a good enough place in `hit`, trying `strand` first. Returns the strand to try next."""
    needed = max(MIN_READ_SCORE, MIN_SCORE_SHARE * len(read), hit.score - MATE_SCORE)
    for _ in range(2):
        if strand:
            flip(read)
        score, contig, start, end = _best_alignment(read, target, wanted)
        if strand:
            flip(read)
        if score >= needed:
            needed = score + 1
            whole = end - start == len(read)
            start, end = _longest_joined(target.map.joined, start, end)
            hit.score = score
            hit.strand = strand ^ target.map.turned[contig]
            hit.graph = target.map.graph[start] if 2 * (end - start) > len(read) else DISCARDED
            if target.stranded and hit.strand:
                hit.graph = ANTISENSE
            if target.map.turned[contig]:
                mirror = target.contigs.offsets[contig] + target.contigs.offsets[contig + 1]
                start, end = mirror - end, mirror - start
            hit.start, hit.end = start, end
            if whole or target.stranded:
                break
        strand ^= 1
    return 0 if target.stranded else strand


@jit(internal=True, allocates=False)
def _fetch_ahead(reads: CleanReads, first: int, target: Target, keys: Int64s) -> None:
    """Start fetching what the first seeds of the reads from `first` on will lead to."""
    index = target.contigs.kmers
    count = 0
    for read in range(first, min(first + 2 * AHEAD, len(reads.offsets) - 1)):
        if reads.offsets[read + 1] - reads.offsets[read] >= SEED_BASES:
            seed = _seed_at(reads.bases, reads.offsets[read])
            for from_end in range(CONTIG_STRIDE):
                keys[count] = _key_in(seed, from_end)
                prefetch_cell(index, keys[count])
                count += 1
    for key in keys[:count]:
        prefetch_entries(index, key)
    for key in keys[:count]:
        low = first_entry(index, key)
        if has_key(index, low, key):
            other = index.entries[low] & PAYLOAD
            prefetch(target.contigs.finder, other >> FINDER_BITS)
            prefetch(target.map.graph, other)
            for at in range(other, other + 2 * CACHE_LINE + 1, CACHE_LINE):
                prefetch(target.contigs.bases, at)
                prefetch(target.map.joined, at)


@jit(allocates=False)
def _place_fragments(
    reads: CleanReads, target: Target, hits: NDArray[np.void], keys: Int64s, rows: Int32s
) -> None:
    for i in range(len(rows)):
        if i % AHEAD == 0:
            _fetch_ahead(reads, 2 * i, target, keys)
        borders = reads.offsets[2 * i :]
        mates = reads.bases[borders[0] : borders[1]], reads.bases[borders[1] : borders[2]]
        strand = as_int(0)
        for mate in range(2):
            hits[mate].score = 0
            hits[mate].graph = UNALIGNED
            strand = _place_read(mates[mate], target, as_int(ANY_GRAPH), strand, hits[mate])
        for mate in range(2):
            wanted = hits[1 - mate].graph
            if wanted >= 0 and wanted != hits[mate].graph:
                strand = _place_read(mates[mate], target, wanted, strand, hits[mate])
        better, worse = hits[0], hits[1]
        if (worse.graph >= 0, worse.score) > (better.graph >= 0, better.score):
            better, worse = worse, better
        agree = better.graph == worse.graph and better.strand == worse.strand
        rows[i, 0] = better.graph
        rows[i, 1], rows[i, 2] = better.start, better.end
        rows[i, 3], rows[i, 4] = worse.start * agree, worse.end * agree
