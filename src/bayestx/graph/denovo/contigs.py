"""Contigs, deepest first, and where the reads that made them lie."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.errors import DataError
from bayestx.graph.denovo import growth
from bayestx.graph.denovo.reads import Pool
from bayestx.graph.denovo.words import WORD, build_index, contig_finder

CALL_BASES = 1 << 20  # a kernel call makes at most about this much, so an interrupt is soon seen
CALL_SEEDS = 1 << 17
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


def grow_contigs(pool: Pool, stranded: bool) -> tuple[Contigs, Array]:
    """The contigs, and each read's `growth.PLACE`."""
    lengths = np.diff(pool.offsets)
    _require_room(len(lengths) < MAX_READS)
    words = 2 * np.minimum(lengths // WORD, growth.READ_WORDS).sum()
    index = tuple(build_index(growth.read_entries, pool.bases, pool.offsets, words))
    places = np.zeros(len(lengths), growth.PLACE)
    places["contig"] = growth.FREE
    seeds = np.argsort(-pool.counts, kind="stable").astype(np.int32)
    seeds = seeds[((pool.counts > 0) & (lengths > 0))[seeds]]
    long_overlap = round(growth.REPEAT_READ_SHARE * min(pool.read_length, 100))
    room = 2 * growth.MAX_CONTIG + 1
    work = (
        np.empty(room, np.uint8),
        np.empty(len(lengths), np.int32),
        np.empty(growth.MAX_VOTERS, growth.VOTER),
        np.zeros(room, np.int64),
        np.empty(growth.RECRUIT_EVERY, np.int64),
        np.empty(8),
    )
    out = (
        np.empty(CALL_BASES, np.uint8),
        np.empty(CALL_BASES, np.float32),
        np.empty(CALL_SEEDS, np.int64),
        np.empty(8 * room, np.float32),
    )
    reads = pool.bases, pool.offsets, pool.weights, places, pool.counts, long_overlap
    bases, depth, ends, count = bytearray(), bytearray(), [np.zeros(1, np.int64)], 0
    while len(seeds):
        taken, made = growth.grow_contigs(
            reads, index, work, seeds[:CALL_SEEDS], stranded, count, out
        )
        seeds, count = seeds[taken:], count + made
        ends.append(out[2][:made] + len(bases))
        filled = out[2][made - 1] if made else 0
        bases += out[0][:filled].data
        depth += out[1][:filled].data
        _require_room(len(bases) < MAX_BASES)
    arrays = np.frombuffer(bases, np.uint8), np.frombuffer(depth, np.float32)
    return Contigs(*arrays, np.concatenate(ends)), places


def _require_room(fits: bool) -> None:
    if not fits:
        raise DataError(
            "these reads hold more distinct sequence than one de novo assembly can address; "
            "assemble fewer samples together"
        )
