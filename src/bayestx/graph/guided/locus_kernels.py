"""Kernels that summarise a chunk of fragments: its junctions and strands."""

import numpy as np

from bayestx.core.arrays import Int8s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.graph.guided.line import MINUS
from bayestx.graph.guided.pairing import READ_STRAND, TAG_STRAND, UNIQUE

DONOR, ACCEPTOR, READS, UNIQUE_READS, ANCHOR, TAG_VOTES, SENSE_VOTES = range(7)
COLUMNS = 7


@jit
def tally_junctions(offsets: Int64s, blocks: Int64s, evidence: Int8s) -> tuple[Int64s, Int32s]:
    """int64[junctions, COLUMNS], and the junction that follows each block (or -1).

    DONOR and ACCEPTOR are the intron's left and right ends, whatever the strand. ANCHOR is the
    most bases that any read has on its shorter side.
    """
    mask = 255
    while mask < len(blocks):
        mask = 2 * mask + 1
    slots = np.full(mask + 1, -1, np.int32)
    table = np.empty((len(blocks), COLUMNS), np.int64)
    following = np.full(len(blocks), -1, np.int32)
    size = 0
    for mate in range(len(offsets) - 1):
        first, past = offsets[mate], offsets[mate + 1]
        total = before = 0
        for block in range(first, past):
            total += blocks[block, 1] - blocks[block, 0]
        for block in range(first, past - 1):
            donor, acceptor = blocks[block, 1], blocks[block + 1, 0]
            before += donor - blocks[block, 0]
            if acceptor <= donor:
                continue
            slot = (donor * 0x9E3779B1 + acceptor) * 0x2545F4914F6CDD1D >> 24 & mask
            while slots[slot] >= 0 and (
                table[slots[slot], DONOR] != donor or table[slots[slot], ACCEPTOR] != acceptor
            ):
                slot = (slot + 1) & mask
            if slots[slot] < 0:
                slots[slot] = size
                for column in range(COLUMNS):
                    table[size, column] = 0
                table[size, DONOR], table[size, ACCEPTOR] = donor, acceptor
                size += 1
            following[block] = slots[slot]
            row = table[slots[slot]]
            row[READS] += 1
            row[ANCHOR] = max(row[ANCHOR], min(before, total - before))
            row[SENSE_VOTES] += evidence[mate // 2, READ_STRAND]
            row[TAG_VOTES] += evidence[mate // 2, TAG_STRAND]
            row[UNIQUE_READS] += evidence[mate // 2, UNIQUE]
    return table[:size], following


@jit
def separate_strands(
    offsets: Int64s, blocks: Int64s, evidence: Int8s, following: Int32s, junction_strands: Int8s
) -> None:
    """Move minus-strand fragments to their own line. A junction overrules the library."""
    for fragment in range(len(evidence)):
        first, past = offsets[2 * fragment], offsets[2 * fragment + 2]
        strand = evidence[fragment, READ_STRAND]
        for block in range(first, past):
            if following[block] >= 0 and junction_strands[following[block]]:
                strand = junction_strands[following[block]]
        if strand < 0:
            for block in range(first, past):
                blocks[block, 0] += MINUS
                blocks[block, 1] += MINUS
