"""Finding the cycles at reads' ends that are not RNA: UMIs, inline barcodes, spacers.

Whatever they are, they differ from the inner bases of other reads that cover the same place.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.hashing import EMPTY, find_slot, new_table
from bayestx.core.jit import jit
from bayestx.graph.denovo.sequences import DOUBTFUL, CleanReads

ANCHOR_K = 20  # two reads that share this many bases are taken to cover the same place
MAX_CLIP = 40
MIN_COMPARISONS = 30
# Foreign bases differ three times in four. Splicing, SNPs and mispriming add a few in a hundred.
MIN_EXCESS, MIN_DEVIATIONS = 0.12, 4.0
LEFT, RIGHT = 0, 1


class Agreement(NamedTuple):
    """For each cycle in from one end of the reads, its comparisons with other reads."""

    compared: Int64s  # [MAX_CLIP]
    differing: Int64s


def foreign_cycles(reads: CleanReads, mate: int, side: int) -> int:
    """How many bases to clip from that `side` of each fragment's read number `mate`."""
    agreement = Agreement(np.zeros(MAX_CLIP, np.int64), np.zeros(MAX_CLIP, np.int64))
    _compare_ends(reads, mate, side, new_table(len(reads.offsets)), agreement)
    compared = np.maximum(agreement.compared, 1)
    rates = agreement.differing / compared
    known = agreement.compared >= MIN_COMPARISONS
    if not known.any():
        return 0
    usual = np.quantile(rates[known], 0.25)
    noise = np.sqrt(max(usual * (1 - usual), MIN_EXCESS / 2) / compared)
    foreign = known & (rates - usual > np.maximum(MIN_EXCESS, MIN_DEVIATIONS * noise))
    # A constant spacer may agree by chance at a cycle or two, but most of a prefix does not.
    ends = np.flatnonzero(foreign & (2 * np.cumsum(foreign | ~known) > np.arange(MAX_CLIP) + 1))
    return int(ends[-1]) + 1 if len(ends) else 0


@jit(inline=True, internal=True, allocates=False)
def _inward(read: Bytes, side: int, cycle: int) -> int:
    return int(np.int64(read[len(read) - 1 - cycle if side == RIGHT else cycle]))


@jit(inline=True, internal=True, allocates=False)
def _anchor_start(read: Bytes) -> int:
    return min(MAX_CLIP, (len(read) - ANCHOR_K) * 2 // 3)


@jit(allocates=False)
def _compare_ends(
    reads: CleanReads, mate: int, side: int, anchors: Int64s, agreement: Agreement
) -> None:
    """Compare each read's end with one read that has its anchor k-mer further in.

    `anchors` is an empty hash table. Reads with the same anchor count once, as copies would.
    """
    bases, offsets = reads
    for index in range(mate, len(offsets) - 1, 2):
        read = bases[offsets[index] : offsets[index + 1]]
        if len(read) > ANCHOR_K:
            kmer = 0
            for cycle in range(_anchor_start(read), _anchor_start(read) + ANCHOR_K):
                kmer = kmer << 2 | _inward(read, side, cycle) & 3
            slot = find_slot(anchors, kmer)
            anchors[slot], anchors[slot + 1] = kmer, index
    for index in range(mate, len(offsets) - 1, 2):
        other = bases[offsets[index] : offsets[index + 1]]
        kmer = 0
        for end in range(len(other)):
            kmer = (kmer << 2 | _inward(other, side, end) & 3) & (4**ANCHOR_K - 1)
            slot = find_slot(anchors, kmer)
            anchored = anchors[slot + 1]
            if anchored == EMPTY:
                continue
            read = bases[offsets[anchored] : offsets[anchored + 1]]
            shift = end + 1 - ANCHOR_K - _anchor_start(read)
            if shift <= 0:
                continue
            anchors[slot + 1] = EMPTY
            for cycle in range(_anchor_start(read)):
                ours, theirs = _inward(read, side, cycle), _inward(other, side, cycle + shift)
                if not (ours | theirs) & DOUBTFUL:
                    agreement.compared[cycle] += 1
                    agreement.differing[cycle] += ours != theirs
