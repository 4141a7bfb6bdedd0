"""Placing long reads that have few errors, by the seeds that they share with each transcript."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.sorting import radix_sort
from bayestx.formats.stored.index_file import place_mask
from bayestx.quantification.mapping.seeds import (
    HASH_BITS,
    NOT_A_SEED,
    OWNER_SHIFT,
    K,
    list_seeds,
    seed_at,
)
from bayestx.quantification.mapping.targets import Targets

BUCKET_BITS = 22
MOST_COPIES = 500  # of a seed; one with more is a repeat
LEAST_SHARE = 0.4  # of a read's seeds; a transcript with fewer did not give it
FEWEST_SEEDS = 8
NATS_A_SEED = 0.5  # that the transcript lacks; a misplaced junction loses five
NATS_A_BASE = 0.1  # by which its length between the outer seeds differs from the read's
# What is known of one transcript's hits for the read in hand. The first two tell if they are stale.
READ, LATEST, SEEDS, FIRST_IN_READ, FIRST, LAST_IN_READ, LAST, COLUMNS = range(8)


class LongIndex(NamedTuple):
    entries: Int64s  # as `list_seeds` writes them, sorted
    buckets: Int64s
    place_mask: int
    owners: Int32s  # of each slot of the packed bases
    starts: Int64s
    lengths: Int64s


def index_targets(targets: Targets) -> LongIndex:
    mask = place_mask(targets.lengths)
    entries = np.empty(int(targets.lengths.sum()) + 1, np.int64)
    spans = np.column_stack((targets.starts, targets.starts + targets.lengths))
    entries = entries[: list_seeds(targets.packed, spans, mask, entries)]
    radix_sort(entries, 1)
    buckets = entries.searchsorted(np.arange(2**BUCKET_BITS + 1) << HASH_BITS - BUCKET_BITS)
    slots = np.diff(np.append(targets.starts, 4 * len(targets.packed))) >> OWNER_SHIFT
    owners = np.arange(len(slots), dtype=np.int32).repeat(slots)
    return LongIndex(entries, buckets, mask, owners, targets.starts, targets.lengths)


@jit(internal=True, allocates=False)
def _follow(index: LongIndex, seed: int, read: int, at: int, hits: Int64s, touched: Int64s) -> None:
    """Credit the transcripts that have this seed. `touched[0]` counts those listed after it."""
    bucket = seed >> HASH_BITS - BUCKET_BITS
    low, high = index.buckets[bucket], index.buckets[bucket + 1]
    if high - low > MOST_COPIES + (len(index.entries) >> BUCKET_BITS):
        return
    for entry in index.entries[low:high]:
        if (entry ^ seed) & ~index.place_mask:
            continue
        position = (entry & index.place_mask) >> 1
        target = index.owners[position >> OWNER_SHIFT]
        key = 2 * target + ((entry ^ seed) & 1)
        hit = hits[key]
        if hit[READ] != read:
            hit[READ], hit[LATEST], hit[SEEDS] = read, -1, 0
            hit[FIRST_IN_READ], hit[FIRST] = at, position - index.starts[target]
            touched[0] += 1
            touched[touched[0]] = key
        if hit[LATEST] != at:
            hit[LATEST] = hit[LAST_IN_READ] = at
            hit[LAST] = position - index.starts[target]
            hit[SEEDS] += 1


@jit
def place_reads(index: LongIndex, packed: Bytes, offsets: Int64s) -> tuple[Int64s, Float64s]:
    """[rows, 4]: a read, a target, and its bases before and after the read; and their penalties."""
    hits = np.full((2 * len(index.lengths), COLUMNS), -1, np.int64)
    touched = np.zeros(len(hits) + 1, np.int64)
    rows = np.empty((4 * len(offsets), 4), np.int64)
    penalties = np.empty(len(rows))
    size = 0
    for read in range(len(offsets) - 1):
        length = offsets[read + 1] - offsets[read]
        touched[0] = seeds = 0
        for at in range(length - K + 1):
            seed = seed_at(packed, offsets[read] + at)
            if seed != NOT_A_SEED:
                seeds += 1
                _follow(index, seed, read, at, hits, touched)
        for key in touched[1 : touched[0] + 1]:
            hit = hits[key]
            if hit[SEEDS] < max(FEWEST_SEEDS, LEAST_SHARE * seeds):
                continue
            if size == len(rows):
                rows = np.concatenate((rows, rows))
                penalties = np.concatenate((penalties, penalties))
            before, after = hit[FIRST_IN_READ], length - K - hit[LAST_IN_READ]
            if key & 1:
                before, after = after, before
            low, high = min(hit[FIRST], hit[LAST]), max(hit[FIRST], hit[LAST])
            stretched = abs(high - low - (hit[LAST_IN_READ] - hit[FIRST_IN_READ]))
            rows[size, 0], rows[size, 1] = read, key >> 1
            rows[size, 2] = low - before
            rows[size, 3] = index.lengths[key >> 1] - K - high - after
            penalties[size] = NATS_A_SEED * (seeds - hit[SEEDS]) + NATS_A_BASE * stretched
            size += 1
    return rows[:size], penalties[:size]
