"""The strand of a junction without a genome, from the exons' part of the splice-site consensus.

In all eukaryotes about half of the exons end in AG, and few begin with CT. On the minus strand it
is the reverse, so some dozens of junctions show the direction of a library, or an aligner's tags.
"""

from collections.abc import Iterable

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
    size = 0
    for record in range(len(batch.flag)):
        block = batch.block_offsets[record]
        if batch.block_offsets[record + 1] - block < 2:
            continue
        at = batch.base_offsets[record]
        position = batch.start[record]
        for index in range(batch.cigar_offsets[record], batch.cigar_offsets[record + 1]):
            if position == batch.blocks[block, 1]:
                break
            operation, length = batch.cigar[index] & 15, np.int64(batch.cigar[index] >> 4)
            at += length * (bam.ON_READ >> np.int64(operation) & 1)
            position += length * (bam.ON_REFERENCE >> np.int64(operation) & 1)
        if batch.base_offsets[record] + 2 <= at <= batch.base_offsets[record + 1] - 2:
            plus = batch.bases[at - 2] == A and batch.bases[at - 1] == G
            minus = batch.bases[at] == C and batch.bases[at + 1] == T
            votes[size, 0] = (np.int64(batch.reference[record]) << POSITION_BITS) + position
            votes[size, 1] = int(plus) - int(minus)
            size += 1
    return votes[:size]


def consensus_strands(batches: Iterable[Alignments]) -> dict[int, int]:
    """For the first introns of batches with sequences, by their start: +1, -1, or 0 for no vote."""
    found: dict[int, int] = {}
    records = 0
    for batch in batches:
        found |= dict(_votes(batch).tolist())
        records += len(batch.flag)
        if len(found) >= ENOUGH_JUNCTIONS or records >= MOST_RECORDS:
            break
    return found


def direction(consensus: dict[int, int], starts: Int64s, strands: Int8s) -> int:
    """+1 if the consensus bears out these introns' `strands`, -1 if their reverse, else 0."""
    claimed = dict(zip(starts.tolist(), strands.tolist(), strict=True))
    votes = [vote * claimed.get(start, 0) for start, vote in consensus.items()]
    lead, cast = sum(votes), sum(map(abs, votes))
    if abs(lead) <= max(DECISIVE_SCORE * cast**0.5, DECISIVE_MARGIN * cast):
        return 0
    return 1 if lead > 0 else -1
