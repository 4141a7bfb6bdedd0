"""The distinct introns of long reads, and the reads' depth, which those help to count."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.graph.guided.junctions import slot_of
from bayestx.graph.long_reads.reads import LongReads


class Introns(NamedTuple):
    distinct: Int64s  # [introns, 2], sorted
    crossed: Int64s  # [crossings]: which of them each junction of the reads is
    listed: Int64s  # the same for those that were known beforehand

    @property
    def reads(self) -> Int64s:
        return np.bincount(self.crossed, minlength=len(self.distinct))


@jit
def _number_introns(offsets: Int64s, blocks: Int64s, listed: Int64s) -> tuple[Int64s, Int64s]:
    """The distinct introns in the order met, and which each crossing is, then each listed one."""
    crossings = len(blocks) - (len(offsets) - 1)
    number = np.empty(crossings + len(listed), np.int64)
    capacity = 256
    while capacity <= len(number):
        capacity *= 2
    slots = np.full(capacity, -1, np.int32)
    table = np.empty((len(number), 2), np.int64)
    size = read = 0
    for at in range(len(number)):
        if at < crossings:
            while at + read + 1 == offsets[read + 1]:
                read += 1
            start, end = blocks[at + read, 1], blocks[at + read + 1, 0]
        else:
            start, end = listed[at - crossings, 0], listed[at - crossings, 1]
        slot = slot_of(table, slots, start, end)
        if slots[slot] < 0:
            slots[slot] = size
            table[size, 0], table[size, 1] = start, end
            size += 1
        number[at] = slots[slot]
    return table[:size], number


def introns_of(reads: LongReads, listed: Int64s) -> Introns:
    """Those of the reads, and those `listed` [n, 2]."""
    table, number = _number_introns(reads.offsets, reads.blocks, np.ascontiguousarray(listed))
    order = np.lexsort((table[:, 1], table[:, 0]))
    number = np.argsort(order)[number]
    return Introns(table[order], *np.split(number, [len(number) - len(listed)]))


def depth_at(
    positions: Int64s, extents: tuple[Int64s, Int64s], introns: Int64s, reads: Int64s
) -> Int64s:
    """The reads that span each position, less those that splice over it. `reads` is by intron."""
    depth = np.zeros(len(positions), np.int64)
    for side, sign in enumerate((1, -1)):
        order = np.argsort(introns[:, side])
        spliced = offsets_of(reads[order])[introns[order, side].searchsorted(positions, "right")]
        depth += sign * (np.sort(extents[side]).searchsorted(positions, "right") - spliced)
    return depth
