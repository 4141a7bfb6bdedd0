"""Contigs, deepest first, and where the reads that made them lie."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.errors import DataError
from bayestx.core.pages import GrowingArray
from bayestx.core.sorting import stable_order
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo import claims, growth, settling
from bayestx.graph.denovo.reads import Pool
from bayestx.graph.denovo.words import build_index, contig_finder

ROUND_BASES = 1 << 20  # a round makes at most about this much, so an interrupt is soon seen
ROUND_SEEDS = 1 << 17
CONTIG_NOTES = 1 << 20  # a contig that needs more is grown again once all before it are settled
MAX_READS, MAX_BASES = 2**29, 2**31 - 2**27  # what 32-bit positions can address, bridges included


class Contigs(NamedTuple):
    bases: Array  # cleaned bases, end to end
    depth: Array  # float32 at each base
    offsets: Array

    @property
    def lengths(self) -> Array:
        return np.diff(self.offsets)

    @property
    def masses(self) -> Array:
        """The read bases in each contig."""
        return np.add.reduceat(self.depth, self.offsets[:-1]) if len(self.depth) else self.depth

    def searchable(self) -> tuple[Array, Array, Array]:
        """As the kernels of `alignment` take them."""
        return self.bases, self.offsets, contig_finder(self.offsets)


class Places(NamedTuple):
    """Where each read lies."""

    contig: Array  # -1 for none
    start: Array
    flipped: Array


def _new_work(reads: int) -> tuple[Array, ...]:
    """One thread's scratch. Only the pages that it touches become memory."""
    room = growth.LONGEST_CONTIG + 1
    return (
        np.empty(room, np.uint8),
        np.empty(reads, np.int64),
        np.empty(growth.MAX_VOTERS, growth.VOTER),
        np.zeros(room, np.int64),
        np.empty(2 * growth.RECRUIT_EVERY, np.int64),
        np.empty(8),
        np.empty(CONTIG_NOTES, np.int32),
        np.empty(8 * room, np.float32),
    )


def _new_round(first: int, seeds: int, threads: int) -> settling.Round:
    size = 2 * max(ROUND_BASES, growth.LONGEST_CONTIG)
    counters = np.zeros(settling.WORKING_ON + threads, np.int64)
    counters[[settling.FIRST, settling.HANDED_OUT, settling.SETTLED]] = first
    counters[settling.WORKING_ON :] = claims.NOBODY
    return settling.Round(
        counters,
        bases=np.empty(size, np.uint8),
        depth=np.empty(size, np.float32),
        notes=np.empty(4 * CONTIG_NOTES, np.int32),
        spans=np.zeros((seeds, settling.SPAN_COLUMNS), np.int32),
        kept_bases=np.empty(size, np.uint8),
        kept_depth=np.empty(size, np.float32),
        kept_offsets=np.zeros(seeds + 1, np.int64),
        kept_names=np.empty(seeds, np.int64),
    )


class _Grower:
    def __init__(self, pool: Pool, stranded: bool, threads: int) -> None:
        lengths = np.diff(pool.offsets)
        _require_room(len(lengths) < MAX_READS)
        index = build_index(growth.read_entries, pool.bases, pool.offsets, threads)
        seeds = np.flatnonzero((pool.counts > 0) & (lengths > 0)).astype(np.int32)
        seeds = seeds[stable_order(pool.counts.max(initial=0) - pool.counts[seeds])]
        self.seeds = settling.Seeds(
            seeds, np.zeros(len(seeds), bool), *np.zeros((2, len(lengths)), bool)
        )
        self.claims = np.full(len(lengths), claims.FREE)
        long_overlap = round(growth.REPEAT_READ_SHARE * min(pool.read_length, 100))
        self._reads = pool.bases, pool.offsets, pool.weights, self.claims, pool.counts, long_overlap
        self._index, self._stranded = tuple(index), stranded
        self._works = [_new_work(len(lengths)) for _ in range(threads)]

    def _work(self, thread: int, round_: settling.Round, past: int) -> None:
        settling.work_on_round(
            self._reads, self._index, self._works[thread], thread,
            self._stranded, self.seeds, round_, past,
        )  # fmt: skip

    def settled(self) -> Iterator[tuple[Array, Contigs]]:
        """Some names and their contigs at a time, which last only until the next are asked for."""
        first, threads = 0, len(self._works)
        while first < len(self.seeds.reads):
            past = min(first + ROUND_SEEDS, len(self.seeds.reads))
            round_ = _new_round(first, past - first, threads)
            counters, work = round_.counters, partial(self._work, round_=round_, past=past)
            while True:
                list(ordered_map(work, range(threads), threads))
                offsets = round_.kept_offsets[: counters[settling.KEPT] + 1]
                bases, depth = round_.kept_bases[: offsets[-1]], round_.kept_depth[: offsets[-1]]
                yield round_.kept_names[: len(offsets) - 1], Contigs(bases, depth, offsets)
                first, counters[settling.KEPT] = int(counters[settling.SETTLED]), 0
                if first >= min(past, counters[settling.HANDED_OUT]):
                    break


def grow_contigs(pool: Pool, stranded: bool, threads: int) -> tuple[Contigs, Places, int]:
    """The same at any number of threads. Also returns how many reads were barred from seeding."""
    grower = _Grower(pool, stranded, threads)
    number_of = np.full(len(grower.seeds.reads) + 1, -1, np.int32)
    bases, depth = GrowingArray(np.uint8), GrowingArray(np.float32)
    ends, count = [np.zeros(1, np.int64)], 0
    for names, contigs in grower.settled():
        number_of[names], count = np.arange(count, count + len(names)), count + len(names)
        ends.append(contigs.offsets[1:] + len(bases))
        bases.extend(contigs.bases)
        depth.extend(contigs.depth)
        _require_room(len(bases) < MAX_BASES)
    spots = grower.claims.astype(np.int32)
    owners = number_of.take(grower.claims >> 32, mode="clip")
    places = Places(owners, spots >> 1, spots & 1 == 1)
    barred = int(np.count_nonzero(grower.seeds.barred))
    return Contigs(bases.finished(), depth.finished(), np.concatenate(ends)), places, barred


def _require_room(fits: bool) -> None:
    if not fits:
        raise DataError(
            "these reads hold more distinct sequence than one de novo assembly can address; "
            "assemble fewer samples together"
        )
