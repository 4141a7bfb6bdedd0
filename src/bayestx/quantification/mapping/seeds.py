"""Bases packed four to a byte, and the seeds by which reads find their transcripts.

A seed is a 21-mer whose hash falls in the lowest quarter. That depends on nothing around it, so a
read has the same seeds as its transcript, and finding one takes about four steps from any place.
The stored index depends on all of this: a change here needs a new format version.
"""

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.hashing import mix, reverse_kmer
from bayestx.core.intrinsics import load_word
from bayestx.core.jit import jit

K = 21
HASH_BITS = 62
WINDOW = 28  # bases that one unaligned eight-byte load always holds
NOT_A_SEED = -1
OWNER_SHIFT = 6  # sequences start at multiples of 64, so a small table tells whose a position is


def pack(codes: Bytes) -> Bytes:
    """The first base goes in the lowest bits, and N becomes A. Needs a multiple of four codes."""
    quads = codes.view("<u4") & np.uint32(0x03030303)
    quads *= np.uint32(0x01041040)
    quads >>= np.uint32(24)
    return quads.astype(np.uint8)


@jit(inline=True, internal=True, allocates=False)
def bases_at(packed: Bytes, position: int, count: int) -> int:
    """Up to WINDOW bases as an integer. `packed` must go on for eight more bytes."""
    loaded = np.int64(load_word(packed, position >> 2))
    return int((loaded >> 2 * (position & 3)) & ((1 << 2 * count) - 1))


@jit(inline=True, internal=True, allocates=False)
def seed_at(packed: Bytes, position: int) -> int:
    """NOT_A_SEED, or a hash shared by both strands whose lowest bit tells them apart."""
    forward = bases_at(packed, position, K)
    reverse = reverse_kmer(forward, K)
    hashed = mix(min(forward, reverse) + 1)  # unshifted, poly(A) would hash to zero and be a seed
    if hashed >> np.uint64(HASH_BITS):
        return NOT_A_SEED
    return int((np.int64(hashed) & ~1) | (reverse < forward))


@jit(allocates=False)
def list_seeds(packed: Bytes, spans: Int64s, place_mask: int, entries: Int64s) -> int:
    """Write the hash, position and strand of each seed inside spans[n, 2], and count them."""
    count = 0
    for row in range(len(spans)):
        for position in range(spans[row, 0], spans[row, 1] - K + 1):
            seed = seed_at(packed, position)
            entries[count] = (seed & ~place_mask) | (position << 1 & place_mask) | (seed & 1)
            count += seed != NOT_A_SEED
    return count
