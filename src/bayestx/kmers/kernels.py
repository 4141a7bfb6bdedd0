"""Counting k-mers in shards.

Multiplying by an odd number permutes the 2k-bit values. The top bits of the product name a shard,
and a slot of that shard holds the other bits above a count, so a k-mer costs eight bytes.
"""

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, UInt64s
from bayestx.core.hashing import LOOKAHEAD, prefetch_probes
from bayestx.core.intrinsics import scale_hash
from bayestx.core.jit import jit

SHARD_BITS = 6
SHARDS = 1 << SHARD_BITS
MULTIPLIER = 0x9E3779B97F4A7C15
AS_READ, REVERSED, CANONICAL = 0, 1, 2
ONE = np.uint64(1)


@jit(allocates=False)
def scatter(
    bases: Bytes,
    offsets: Int64s,
    cursor: Int64s,
    k: int,
    form: int,
    queues: UInt64s,
    filled: Int64s,
) -> None:
    """Queue k-mers by shard, from `cursor` (read, base) until a queue is full or the reads end.

    `queues` is [SHARDS, capacity], and `filled` [SHARDS] says how much of each is in use.
    """
    spare = 64 - 2 * k
    mask = (1 << 2 * k) - 1
    multiplier = np.uint64(MULTIPLIER << spare)
    for read in range(cursor[0], len(offsets) - 1):
        forward = backward = np.int64(0)
        run = 0
        for at in range(max(offsets[read], cursor[1]), offsets[read + 1]):
            base = np.int64(bases[np.uint64(at)])
            run = run + 1 if base < 4 else 0
            forward = (forward << 2 | base & 3) & mask
            backward = backward >> 2 | (~base & 3) << 2 * k - 2
            if run >= k:
                kmer = min(forward, backward)
                kmer = kmer if form == CANONICAL else backward if form == REVERSED else forward
                hashed = np.uint64(kmer) * multiplier
                shard = hashed >> np.uint64(64 - SHARD_BITS)
                size = filled[shard]
                queues[shard, np.uint64(size)] = hashed << np.uint64(SHARD_BITS)
                filled[shard] = size + 1
                if size + 1 == queues.shape[1]:
                    cursor[0] = read
                    cursor[1] = at - k + 2
                    return
    cursor[0] = len(offsets) - 1


@jit(allocates=False)
def add_hashes(table: UInt64s, hashes: UInt64s, count_bits: int) -> tuple[int, int]:
    """Count each hashed k-mer once; returns how many were new, and how many filled their count.

    A full count restarts at one, and its k-mer moves to the front of `hashes`.
    """
    full = (ONE << np.uint64(count_bits)) - ONE
    size = np.uint64(len(table))
    new = carried = 0
    for i in range(len(hashes)):
        if i + 2 * LOOKAHEAD < len(hashes):
            prefetch_probes(table, scale_hash(hashes[i + 2 * LOOKAHEAD], size))
        hashed = hashes[i]
        at = np.uint64(scale_hash(hashed, size))
        while table[at] and table[at] & ~full != hashed:
            at = at + ONE if at + ONE < size else np.uint64(0)
        slot = table[at]
        new += slot == 0
        if slot & full == full:
            hashes[carried] = hashed
            slot = np.uint64(0)
            carried += 1
        table[at] = (slot | hashed) + ONE
    return new, carried


@jit(allocates=False)
def move_slots(old: UInt64s, table: UInt64s, count_bits: int) -> None:
    """Copy into a larger, empty table. Slots lie nearly in order, so this streams."""
    for slot in old:
        if slot:
            at = scale_hash(slot >> np.uint64(count_bits) << np.uint64(count_bits), len(table))
            while table[at]:
                at = at + 1 if at + 1 < len(table) else 0
            table[at] = slot
