"""The distinct introns of long reads, and the reads' depth, which those help to count."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.graph.guided.junctions import slot_of
from bayestx.graph.long_reads.reads import LongReads
from bayestx.graph.steps import segment_at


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


class Depth(NamedTuple):
    """A position's depth is the reads that span it, less those that splice over it."""

    read_ends: Int64s  # [2, reads]: their starts and their ends, each ascending
    intron_ends: Int64s  # [2, introns]: the same
    spliced: Int64s  # [2, introns + 1]: the reads that cross the introns before each of those


def depth_of(extents: tuple[Int64s, Int64s], introns: Int64s, reads: Int64s) -> Depth:
    """`reads` has those that cross each of the `introns`."""
    order = np.argsort(introns.T)
    spliced = np.array([offsets_of(reads[side]) for side in order])
    return Depth(np.sort(extents), np.ascontiguousarray(np.sort(introns.T)), spliced)


@jit(inline=True, internal=True, allocates=False)
def _up_to(values: Int64s, position: int) -> int:
    """How many of the ascending values are at most `position`."""
    if not len(values) or values[0] > position:
        return 0
    return segment_at(values, position) + 1


@jit(internal=True, allocates=False)
def depth_at(depth: Depth, position: int) -> int:
    total = 0
    for side in range(2):
        passed = _up_to(depth.read_ends[side], position)
        passed -= depth.spliced[side, _up_to(depth.intron_ends[side], position)]
        total += -passed if side else passed
    return total


@jit
def depths_at(depth: Depth, positions: Int64s) -> Int64s:
    depths = np.empty(len(positions), np.int64)
    for at in range(len(positions)):
        depths[at] = depth_at(depth, positions[at])
    return depths
