"""k-mers as integers, and a hash table from them to integers.

A k-mer of up to 31 bases is a non-negative int64 with its first base in the highest two bits used.
A table is int64[2 * slots]: each key lies beside its value, so a look-up touches one cache line.
"""

from typing import Any

import numpy as np

from bayestx.core.arrays import Bools, Int64s, Ints
from bayestx.core.intrinsics import CACHE_LINE, byte_swap, prefetch, scale_hash
from bayestx.core.jit import jit

MAX_K = 31
EMPTY = -1  # the key and the value of a free slot
SLOTS_PER_KEY = 1.6  # a failed look-up then probes about four slots, one cache line
LOOKAHEAD = 16  # look-ups in flight; enough to hide the latency of memory


@jit(inline=True)
def mix(key: int) -> Any:
    """A uint64 whose high bits depend on all of the key. No two keys share one."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)


@jit(inline=True)
def reverse_kmer(kmer: int, k: int) -> int:
    """The reverse complement."""
    bits = ~np.int64(byte_swap(kmer))
    bits = ((bits >> 4) & 0x0F0F0F0F0F0F0F0F) | ((bits & 0x0F0F0F0F0F0F0F0F) << 4)
    bits = ((bits >> 2) & 0x3333333333333333) | ((bits & 0x3333333333333333) << 2)
    return int((bits >> (64 - 2 * k)) & ((1 << 2 * k) - 1))


def new_table(keys: int) -> Int64s:
    """An empty table that can hold this many distinct keys. It never grows."""
    return np.full(2 * (int(keys * SLOTS_PER_KEY) + 1), EMPTY, np.int64)


@jit(inline=True)
def home_slot(table: Ints, key: int) -> int:
    """Where the search for `key` starts: the index to prefetch."""
    return 2 * scale_hash(mix(key), len(table) >> 1)


@jit(inline=True)
def prefetch_probes(table: Ints, home: int) -> None:
    """Start fetching two cache lines of 64-bit items, since a search often runs off the first."""
    prefetch(table, home)
    prefetch(table, home + CACHE_LINE // 8)


@jit(inline=True)
def find_slot(table: Int64s, key: int) -> int:
    """The index of `key`, or of the free slot where it belongs. The value is at the next index."""
    at = home_slot(table, key)
    while table[at] != key and table[at] != EMPTY:
        at += 2
        if at == len(table):
            at = 0
    return at


@jit
def insert_all(table: Int64s, keys: Int64s, values: Int64s) -> None:
    """Of equal keys, the last one's value stays."""
    for i in range(len(keys)):
        if i + LOOKAHEAD < len(keys):
            prefetch_probes(table, home_slot(table, keys[i + LOOKAHEAD]))
        at = find_slot(table, keys[i])
        table[at] = keys[i]
        table[at + 1] = values[i]


@jit
def look_up_all(table: Int64s, keys: Int64s, values: Int64s) -> None:
    """Fill `values` with each key's value, or EMPTY."""
    for i in range(len(keys)):
        if i + LOOKAHEAD < len(keys):
            prefetch_probes(table, home_slot(table, keys[i + LOOKAHEAD]))
        values[i] = table[find_slot(table, keys[i]) + 1]


def are_among(keys: Int64s, known: Int64s) -> Bools:
    """As `np.isin`, for non-negative int64 keys, and many times as fast."""
    table = new_table(len(known))
    found = np.empty(len(keys), np.int64)
    insert_all(table, known, known)
    look_up_all(table, keys, found)
    return found != EMPTY
