"""The strand of a junction without a genome, from the exons' part of the splice-site consensus.

In all eukaryotes about half of the exons end in AG, and few begin with CT. On the minus strand it
is the reverse, so some dozens of junctions show the direction of a library, or an aligner's tags.
"""

import numpy as np

from bayestx.core.arrays import Int8s, Int64s
from bayestx.core.jit import jit
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.batches import Alignments
from bayestx.graph.guided.line import POSITION_BITS

A, C, G, T = range(4)
ENOUGH_JUNCTIONS = 300
MOST_RECORDS = 400_000
DECISIVE_SCORE = 3.5  # standard deviations from a tie
DECISIVE_MARGIN = 0.5  # of the votes; real introns give about 0.85


@jit
def _votes(batch: Alignments) -> Int64s:
    """int64[n, 2]: for each read with bases, its first intron's start on the line, and its vote."""
    votes = np.empty((len(batch.flag), 2), np.int64)
    data, layout = batch.packed, batch.layout
    size = 0
    for record in range(len(batch.flag)):
        block = batch.block_offsets[record]
        if batch.block_offsets[record + 1] - block < 2:
            continue
        at = 0
        position = batch.start[record]
        for index in range(layout[bam.OPERATIONS, record]):
            if position == batch.blocks[block, 1]:
                break
            entry = bam.cigar_entry(data, layout, record, index)
            at += (entry >> 4) * (bam.ON_READ >> (entry & 15) & 1)
            position += (entry >> 4) * (bam.ON_REFERENCE >> (entry & 15) & 1)
        if 2 <= at <= layout[bam.BASES, record] - 2:
            plus = bam.base_code(data, layout, record, at - 2) == A
            plus &= bam.base_code(data, layout, record, at - 1) == G
            minus = bam.base_code(data, layout, record, at) == C
            minus &= bam.base_code(data, layout, record, at + 1) == T
            votes[size, 0] = (np.int64(batch.reference[record]) << POSITION_BITS) + position
            votes[size, 1] = int(plus) - int(minus)
            size += 1
    return votes[:size]


class Poll:
    """The `strands` of the reads' first introns, by their start: +1, -1, or 0 for no vote."""

    def __init__(self) -> None:
        self.strands: dict[int, int] = {}
        self._records = 0

    @property
    def is_open(self) -> bool:
        return len(self.strands) < ENOUGH_JUNCTIONS and self._records < MOST_RECORDS

    def count(self, batch: Alignments) -> Alignments:
        """The batch must be packed, and is handed on."""
        if self.is_open:
            self.strands |= dict(_votes(batch).tolist())
            self._records += len(batch.flag)
        return batch


def direction(consensus: dict[int, int], starts: Int64s, strands: Int8s) -> int:
    """+1 if the consensus bears out these introns' `strands`, -1 if their reverse, else 0."""
    claimed = dict(zip(starts.tolist(), strands.tolist(), strict=True))
    votes = [vote * claimed.get(start, 0) for start, vote in consensus.items()]
    lead, cast = sum(votes), sum(map(abs, votes))
    if abs(lead) <= max(DECISIVE_SCORE * cast**0.5, DECISIVE_MARGIN * cast):
        return 0
    return 1 if lead > 0 else -1
