"""Kernels that count the bases which two sequences share in one colinear alignment."""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.sequence import N

SEED_LENGTH = 19
MISMATCH_COST = 3  # an extension pays its way above 75% identity
GIVE_UP = 15  # how far its score may fall below the best so far
MOST_SEGMENTS = 256  # of one pair of sequences; only tandem repeats make more


@jit
def seeds_of(bases: Array, stride: int, seeds: Array) -> None:
    """seeds[i] becomes the k-mer at i * stride, or a value that no k-mer has if it holds an N."""
    mask = (1 << 2 * SEED_LENGTH) - 1
    kmer = clean = 0
    for i in range(len(bases)):
        kmer = (kmer << 2 | bases[i] & 3) & mask
        clean = 0 if bases[i] == N else clean + 1
        start = i + 1 - SEED_LENGTH
        if start >= 0 and start % stride == 0:
            seeds[start // stride] = kmer if clean >= SEED_LENGTH else mask + 1


@jit(internal=True)
def _extend(query: Array, target: Array, q: int, t: int, step: int, room: int) -> tuple[int, int]:
    """The length and the identical bases of the best extension without gaps."""
    score = best = length = same = kept = 0
    for i in range(room):
        equal = query[q + step * i] == target[t + step * i] and query[q + step * i] != N
        same += equal
        score += 1 if equal else -MISMATCH_COST
        if score > best:
            best, length, kept = score, i + 1, same
        elif score < best - GIVE_UP:
            break
    return length, kept


@jit
def shared_bases(
    query: Array, bases: Array, offsets: Array, hits: Array, bounds: Array, shared: Array
) -> None:
    """Fill shared[g] from hits[bounds[g]:bounds[g + 1]], the seeds that one target shares.

    A hit is (target, place in the query, place in `bases`), and they come in the query's order.
    """
    segments = np.empty((MOST_SEGMENTS, 4), np.int64)  # query start and end, diagonal, chain score
    for group in range(len(shared)):
        target = hits[bounds[group], 0]
        low, high = offsets[target], offsets[target + 1]
        count = shared[group] = 0
        for hit in range(bounds[group], bounds[group + 1]):
            q, t = hits[hit, 1], hits[hit, 2]
            seen = count == MOST_SEGMENTS
            for i in range(count):
                seen |= segments[i, 2] == t - q and q < segments[i, 1]
            if seen:
                continue
            back, same = _extend(query, bases, q - 1, t - 1, np.int64(-1), min(q, t - low))  # type: ignore[arg-type]
            on, more = _extend(query, bases, q, t, np.int64(1), min(len(query) - q, high - t))  # type: ignore[arg-type]
            before = 0
            for i in range(count):
                overlap = segments[i, 1] - (q - back) + max(0, segments[i, 2] - (t - q))
                if overlap < back + on:
                    before = max(before, segments[i, 3] - max(overlap, 0))
            segments[count, 0], segments[count, 1], segments[count, 2] = q - back, q + on, t - q
            segments[count, 3] = before + same + more
            shared[group] = max(shared[group], segments[count, 3])
            count += 1
