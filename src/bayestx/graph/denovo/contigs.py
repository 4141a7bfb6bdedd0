"""Contigs, deepest first, and where the reads that made them lie."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.errors import DataError
from bayestx.core.jit import jit
from bayestx.core.pages import GrowingArray
from bayestx.core.sorting import stable_order
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo import claims, growth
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
    room = 2 * growth.MAX_CONTIG + 1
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


def _new_drafts(first: int, seeds: int, barred_by: Array) -> claims.Drafts:
    bases = 2 * max(ROUND_BASES, 2 * growth.MAX_CONTIG)
    return claims.Drafts(
        np.empty(bases, np.uint8),
        np.empty(bases, np.float32),
        np.empty(4 * CONTIG_NOTES, np.int32),
        np.zeros((seeds, 4), np.int64),
        np.zeros(seeds, bool),
        barred_by,
        np.array([first, 0, 0]),
    )


class _Grower:
    """Grows contigs in rounds: drafted on all threads, and then settled in order."""

    def __init__(self, pool: Pool, stranded: bool, threads: int) -> None:
        lengths = np.diff(pool.offsets)
        _require_room(len(lengths) < MAX_READS)
        index = build_index(growth.read_entries, pool.bases, pool.offsets, threads)
        seeds = stable_order(pool.counts.max(initial=0) - pool.counts.clip(0)).astype(np.int32)
        self.seeds = seeds[((pool.counts > 0) & (lengths > 0))[seeds]]
        self.claims = np.full(len(lengths), claims.FREE)
        self.barred_by = np.full(len(lengths), claims.NOBODY, np.int32)
        long_overlap = round(growth.REPEAT_READ_SHARE * min(pool.read_length, 100))
        self._reads = pool.bases, pool.offsets, pool.weights, self.claims, pool.counts, long_overlap
        self._index, self._stranded = tuple(index), stranded
        self._works = [_new_work(len(lengths)) for _ in range(threads)]

    def _draft(self, work: Any, drafts: claims.Drafts, first: int, settled: int, past: int) -> None:
        growth.draft_contigs(
            self._reads, self._index, work, self.seeds, self._stranded, drafts, first, settled, past
        )

    def grow_round(self, first: int) -> tuple[int, Array, Contigs]:
        """The seed that the round stopped before, and its contigs with their names."""
        past = min(first + ROUND_SEEDS, len(self.seeds))
        drafts, again = (_new_drafts(first, size, self.barred_by) for size in (past - first, 0))
        draft = partial(self._draft, drafts=drafts, first=first, settled=first, past=past)
        list(ordered_map(draft, self._works, len(self._works)))
        past = min(past, int(drafts.used[claims.SEEDS]))
        drafts = drafts._replace(spans=drafts.spans[: past - first])
        again = again._replace(spans=np.zeros_like(drafts.spans), spoiled=drafts.spoiled)
        end = int(drafts.spans[:, 1].max(initial=0))
        bases, depth, name = [drafts.bases[:end]], [drafts.depth[:end]], first
        while (name := claims.first_unsound(self.claims, self.seeds, drafts, first, name)) < past:
            again.used[:] = name, 0, 0
            self._draft(self._works[0], again, first, name, name + 1)
            size = int(again.used[claims.BASES])
            bases.append(again.bases[:size].copy())
            depth.append(again.depth[:size].copy())
            drafts.spans[name - first, :2] = end, end + size
            end, name = end + size, name + 1
        kept = np.flatnonzero(drafts.spans[:, 0] < drafts.spans[:, 1])
        contigs = _in_order(np.concatenate(bases), np.concatenate(depth), drafts.spans[kept])
        return past, first + kept, Contigs(*contigs)


@jit
def _in_order(bases: Array, depth: Array, spans: Array) -> tuple[Array, Array, Array]:
    """The bases, depths and offsets of these spans, one after another."""
    offsets = np.zeros(len(spans) + 1, np.int64)
    for row in range(len(spans)):
        offsets[row + 1] = offsets[row] + spans[row, 1] - spans[row, 0]
    new_bases, new_depth = np.empty(offsets[-1], np.uint8), np.empty(offsets[-1], np.float32)
    for row in range(len(spans)):
        for step in range(offsets[row + 1] - offsets[row]):
            source, target = np.uint64(spans[row, 0] + step), np.uint64(offsets[row] + step)
            new_bases[target], new_depth[target] = bases[source], depth[source]
    return new_bases, new_depth, offsets


def grow_contigs(pool: Pool, stranded: bool, threads: int) -> tuple[Contigs, Places, int]:
    """The same at any number of threads. Also returns how many reads were barred from seeding."""
    grower = _Grower(pool, stranded, threads)
    number_of = np.full(len(grower.seeds) + 1, -1, np.int32)
    bases, depth = GrowingArray(np.uint8), GrowingArray(np.float32)
    ends, done, count = [np.zeros(1, np.int64)], 0, 0
    while done < len(grower.seeds):
        done, names, contigs = grower.grow_round(done)
        number_of[names], count = np.arange(count, count + len(names)), count + len(names)
        ends.append(contigs.offsets[1:] + len(bases))
        bases.extend(contigs.bases)
        depth.extend(contigs.depth)
        _require_room(len(bases) < MAX_BASES)
    spots = grower.claims.astype(np.int32)
    owners = number_of.take(grower.claims >> 32, mode="clip")
    places = Places(owners, spots >> 1, spots & 1 == 1)
    barred = int(np.count_nonzero(grower.barred_by != claims.NOBODY))
    return Contigs(bases.finished(), depth.finished(), np.concatenate(ends)), places, barred


def _require_room(fits: bool) -> None:
    if not fits:
        raise DataError(
            "these reads hold more distinct sequence than one de novo assembly can address; "
            "assemble fewer samples together"
        )
