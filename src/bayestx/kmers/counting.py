"""Exact k-mer counts within a memory limit: shards that do not fit wait for another pass."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s, UInt64s
from bayestx.core.errors import UsageError
from bayestx.core.pages import release_freed_memory, write_each_page, zeroed_array
from bayestx.core.sorting import radix_sort
from bayestx.core.threads import ordered_map
from bayestx.formats.sequences.reads import Reads
from bayestx.kmers import kernels
from bayestx.kmers.kernels import MULTIPLIER, SHARD_BITS, SHARDS

log = logging.getLogger("bayestx")

QUEUE_SIZE = 32768 + 8  # not a power of two, or all queues would compete for the same cache sets
MAX_LOAD = 0.75  # linear probing slows sharply beyond this
GROWTH = 1.6
SLOT_BYTES = 8
SHARDS_AT_ONCE = 4  # being read out; their copies fit in the memory that the table leaves


class ShardCounts(NamedTuple):
    kmers: Int64s  # those that reach the minimum count
    counts: Int64s
    rare: Int64s  # of all the others, item c is how many were seen c times


class _Shard:
    def __init__(self) -> None:
        self.table = np.zeros(0, np.uint64)
        self.distinct = 0
        self.carried: list[UInt64s] = []
        self.lock = threading.Lock()


class _Pass:
    """Counts the shards from `first` on, giving up the last ones whenever memory runs out."""

    def __init__(self, k: int, first: int, table_bytes: int) -> None:
        self.k = k
        self.first = first
        self.table_bytes = table_bytes
        self.count_bits = 64 - 2 * k + SHARD_BITS
        self.shards = {index: _Shard() for index in range(first, SHARDS)}
        self._growing = threading.Lock()
        self._local = threading.local()

    def add(self, batch: list[tuple[Reads, int]]) -> None:
        if not hasattr(self._local, "queues"):
            hashes = zeroed_array(SHARDS * QUEUE_SIZE, np.uint64)
            self._local.queues = hashes.reshape(SHARDS, QUEUE_SIZE)
        queues = self._local.queues
        for reads, form in batch:
            cursor = np.zeros(2, np.int64)
            while cursor[0] < len(reads.offsets) - 1:
                filled = np.zeros(SHARDS, np.int64)
                kernels.scatter(reads.bases, reads.offsets, cursor, self.k, form, queues, filled)
                self._drain(queues, filled.tolist())

    def _drain(self, queues: UInt64s, filled: list[int]) -> None:
        waiting = [index for index in range(self.first, SHARDS) if filled[index]]
        for patient in (False, True):  # a shard that another thread holds is left for last
            busy = []
            for index in waiting:
                if (shard := self.shards.get(index)) is None:
                    continue
                if not shard.lock.acquire(patient):
                    busy.append(index)
                    continue
                try:
                    self._count(index, shard, queues[index, : filled[index]])
                finally:
                    shard.lock.release()
            waiting = busy

    def _count(self, index: int, shard: _Shard, hashes: UInt64s) -> None:
        if shard.distinct + len(hashes) > MAX_LOAD * len(shard.table):
            slots = int(GROWTH * (shard.distinct + len(hashes)) / MAX_LOAD)
            with self._growing:
                self._free_memory_for(slots)
                if index not in self.shards:
                    return
                # Not from malloc, which would keep outgrown tables and overrun --memory.
                old = shard.table
                shard.table = zeroed_array(slots, np.uint64)
            write_each_page(shard.table)
            kernels.move_slots(old, shard.table, self.count_bits)
        new, carried = kernels.add_hashes(shard.table, hashes, self.count_bits)
        shard.distinct += new
        if carried:
            shard.carried.append(hashes[:carried].copy())

    def _free_memory_for(self, slots: int) -> None:
        held = sum(len(shard.table) for shard in self.shards.values())
        while (held + slots) * SLOT_BYTES > self.table_bytes:
            if len(self.shards) == 1:
                raise UsageError("these reads hold too many k-mers for --memory; raise it")
            held -= len(self.shards.popitem()[1].table)

    def counts(self, index: int, min_count: int) -> ShardCounts:
        shard = self.shards.pop(index)
        full = np.uint64(2**self.count_bits - 1)
        slots = shard.table[(shard.table & full) > np.uint64(min_count > 1)]
        carried = np.concatenate([slots[:0], *shard.carried])
        if min_count > 1 and len(carried):  # a count that has just restarted looks like a single
            slots = np.union1d(slots, shard.table[np.isin(shard.table, carried + np.uint64(1))])
        radix_sort(slots.view(np.int64), self.count_bits)
        counts = (slots & full).astype(np.int64)
        np.add.at(counts, slots.searchsorted(carried), int(full))
        keep = counts >= min_count
        rare = np.bincount(counts[~keep], minlength=2)
        rare[1] += shard.distinct - len(slots)
        hashed = slots[keep] >> np.uint64(self.count_bits)
        hashed |= np.uint64(index << 2 * self.k - SHARD_BITS)
        kmers = hashed * np.uint64(pow(MULTIPLIER, -1, 2**64)) & np.uint64(4**self.k - 1)
        return ShardCounts(kmers.view(np.int64), counts[keep], rare)


def count_kmers(
    read_batches: Callable[[], Iterable[list[tuple[Reads, int]]]],
    k: int,
    min_count: int,
    table_bytes: int,
    threads: int,
) -> Iterator[ShardCounts]:
    """Each shard's counts, in an order that memory and threads never change.

    `read_batches` is called once a pass, and pairs reads with the form that their k-mers take.
    """
    first = 0
    while first < SHARDS:
        if first:
            log.info("%d of %d parts fitted in --memory; reading again", first, SHARDS)
        release_freed_memory()
        current = _Pass(k, first, table_bytes)
        for _ in ordered_map(current.add, read_batches(), threads):
            pass
        release_freed_memory()
        first += len(current.shards)
        counts = partial(current.counts, min_count=min_count)
        yield from ordered_map(counts, list(current.shards), min(threads, SHARDS_AT_ONCE), ahead=1)
