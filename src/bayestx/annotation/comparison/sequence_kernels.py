"""Kernels that count the bases which two sequences share in one colinear alignment."""

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.jit import jit
from bayestx.core.sequence import N

SEED_LENGTH = 19
MISMATCH_COST = 3  # an extension pays its way above 75% identity
X_DROP = 15  # how far its score may fall below the best so far
MOST_SEGMENTS = 256  # of one pair of sequences; only tandem repeats make more
# Columns of the seed hits, and of the segments that extending them gives.
TARGET, QUERY_PLACE, TARGET_PLACE = range(3)
QUERY_END, DIAGONAL, CHAIN_SCORE = range(3)


@jit
def seeds_of(bases: Bytes, stride: int, seeds: Int64s) -> None:
    """seeds[i] becomes the k-mer at i * stride, or a value that no k-mer has if it holds an N."""
    mask = (1 << 2 * SEED_LENGTH) - 1
    kmer = 0
    clean = 0
    for i in range(len(bases)):
        kmer = (kmer << 2 | bases[i] & 3) & mask
        clean = 0 if bases[i] == N else clean + 1
        start = i + 1 - SEED_LENGTH
        if start >= 0 and start % stride == 0:
            seeds[start // stride] = kmer if clean >= SEED_LENGTH else mask + 1


@jit(internal=True)
def _extend(query: Bytes, target: Bytes, q: int, t: int, step: int) -> tuple[int, int]:
    """The length and the identical bases of the best extension without gaps from q and t."""
    score = 0
    identical = 0
    best_score = 0
    best = (0, 0)
    longest = min(len(query) - q, len(target) - t) if step > 0 else min(q, t) + 1
    for i in range(longest):
        equal = query[q + step * i] == target[t + step * i] and query[q + step * i] != N
        identical += equal
        score += 1 if equal else -MISMATCH_COST
        if score > best_score:
            best_score = score
            best = (i + 1, identical)
        elif score < best_score - X_DROP:
            break
    return best


@jit(internal=True)
def _best_chain_before(segments: Int64s, start: int, end: int, diagonal: int) -> int:
    """The most identical bases that a chain of `segments` adds to the left of a new one."""
    best = 0
    for segment in segments:
        overlap = segment[QUERY_END] - start + max(0, segment[DIAGONAL] - diagonal)
        if overlap < end - start:
            best = max(best, segment[CHAIN_SCORE] - max(overlap, 0))
    return best


@jit(internal=True)
def _chain_seeds(query: Bytes, target: Bytes, origin: int, hits: Int64s, segments: Int64s) -> int:
    """The identical bases of the best chain of extended `hits`. The target begins at `origin`."""
    count = 0
    best = 0
    for hit in hits:
        q, t = hit[QUERY_PLACE], hit[TARGET_PLACE] - origin
        extended = count == MOST_SEGMENTS
        for i in range(count):
            extended |= segments[i, DIAGONAL] == t - q and q < segments[i, QUERY_END]
        if extended:
            continue
        left, left_identical = _extend(query, target, q - 1, t - 1, np.int64(-1))  # type: ignore[arg-type]
        right, right_identical = _extend(query, target, q, t, np.int64(1))  # type: ignore[arg-type]
        before = _best_chain_before(segments[:count], q - left, q + right, t - q)
        segments[count, QUERY_END] = q + right
        segments[count, DIAGONAL] = t - q
        segments[count, CHAIN_SCORE] = before + left_identical + right_identical
        best = max(best, segments[count, CHAIN_SCORE])
        count += 1
    return best


@jit
def shared_bases(
    query: Bytes, bases: Bytes, offsets: Int64s, hits: Int64s, bounds: Int64s
) -> Int64s:
    """The bases shared with each target g, whose seeds are hits[bounds[g]:bounds[g + 1]].

    `hits` is int64[seeds, 3], in the query's order within a target. `offsets` divide `bases`.
    """
    shared = np.empty(len(bounds) - 1, np.int64)
    segments = np.empty((MOST_SEGMENTS, 3), np.int64)
    for group in range(len(shared)):
        own = hits[bounds[group] : bounds[group + 1]]
        start, end = offsets[own[0, TARGET]], offsets[own[0, TARGET] + 1]
        shared[group] = _chain_seeds(query, bases[start:end], start, own, segments)
    return shared
