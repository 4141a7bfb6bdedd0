"""Where transcripts start and end: the sites at which long reads' ends pile up.

Everything is worked out for left ends. Right ends are mirrored, by negating their positions.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.sorting import largest_first
from bayestx.graph.guided.splice_sites import Reference
from bayestx.graph.long_reads.introns import Depth, depth_at, depth_of, introns_of
from bayestx.graph.long_reads.motifs import genome_windows
from bayestx.graph.long_reads.reads import A, LongReads, T

# An aligner that cannot place a read's last few bases beyond an intron clips them, or runs them
# into the intron. An end this near a splice site says nothing of where the molecule ended.
OVERHANG = 15
UNDERHANG = 8
PILE_WIDTH = 40  # the spread of a start or poly(A) site's reads
PILE_SPACING = 100  # nearer piles are one site
SURROUNDINGS = 250  # on each side, where the background of ends is measured
BREAKS_A_BASE = 0.0005  # of the reads that pass; the background is at least this
FEWEST_READS = 3
MIN_SHARE = 0.03  # of the reads over a site
MIN_EVIDENCE = 4.0  # nats
# Oligo(dT) also primes on the genome's own runs of A, and the read then ends before the run.
PRIMING_WINDOW = 20
PRIMING_BASES = 13
PRIMING_RUN = 8
PRIMED_OVERLAP = 4  # bases of the run that the read often keeps


class Ends(NamedTuple):
    sites: tuple[Int64s, Int64s]  # the left and the right ones, ascending
    evidence: tuple[Float64s, Float64s]  # nats
    censored: Bools  # [reads, 2]: whether an artefact may have made the left, the right end


@jit
def _find_piles(ends: Int64s, depth: Depth) -> Float64s:
    """[ends]: evidence at the middle end of each pile, else 0. `ends` ascend."""
    size = len(ends)
    counts = np.zeros(size)
    past = 0
    for first in range(size):
        while past < size and ends[past] < ends[first] + PILE_WIDTH:
            past += 1
        # Of equal ends, the first has the most after it and so stands for all.
        if first == 0 or ends[first] != ends[first - 1]:
            counts[first] = past - first
    evidence = np.zeros(size)
    taken = np.zeros(size, np.bool_)
    for first in largest_first(counts, FEWEST_READS - 0.5):
        count = counts[first]
        middle = first + int(count) // 2
        if taken[first] or taken[middle]:
            continue
        over = depth_at(depth, ends[first] + PILE_WIDTH // 2)
        if count < MIN_SHARE * over:
            continue
        low = high = first
        while low > 0 and ends[low - 1] >= ends[first] - SURROUNDINGS:
            low -= 1
        while high < size and ends[high] < ends[first] + PILE_WIDTH + SURROUNDINGS:
            high += 1
        nearby = (high - low - count) / (2 * SURROUNDINGS)
        expected = PILE_WIDTH * max(nearby, BREAKS_A_BASE * max(over, count))
        strength = count * math.log(count / expected) - count + expected
        if count > expected and strength >= MIN_EVIDENCE:
            evidence[middle] = strength
        for at in range(low, high):
            taken[at] |= abs(ends[at] - ends[middle]) < PILE_SPACING
    return evidence


def _next_from(sites: Int64s, positions: Int64s) -> Int64s:
    """The first of the ascending sites at or after each position; past them all, a far place."""
    return np.append(sites, 2**62)[sites.searchsorted(positions)]


def _settle_left_ends(
    outer: Int64s, far_ends: Int64s, introns: Int64s, crossing: Int64s, censored: Bools
) -> tuple[Int64s, Int64s, Float64s]:
    """The left ends of the reads' `outer` blocks [reads, 2], trimmed to near splice sites and
    piles; and the piles' sites and evidence. Marks the ends at splice sites `censored`.

    `crossing` has the reads that cross each of the `introns`.
    """
    ends, limits = outer.T
    near = _next_from(np.sort(introns[:, 1]), ends - UNDERHANG)
    at_splice = (near <= ends + OVERHANG) & (near < limits)
    censored |= at_splice
    ends = np.where(at_splice, np.maximum(near, ends), ends)

    free = np.sort(ends[~censored])
    evidence = _find_piles(free, depth_of((outer[:, 0], far_ends), introns, crossing))
    sites = free[evidence > 0]
    near = _next_from(sites, ends)
    in_pile = (near <= ends + PILE_SPACING // 2) & (near < limits) & ~at_splice
    return np.where(in_pile, near, ends), sites, evidence[evidence > 0]


def internally_primed(reads: LongReads, reference: Reference) -> Bools:
    """[reads, 2]: whether the genome is rich in T before the left end, in A after the right."""
    primed = np.zeros((reads.size, 2), bool)
    if not reference.genome:
        return primed
    starts, ends = reads.extents
    for side, base, strand in ((0, T, -1), (1, A, 1)):
        rows = np.flatnonzero(reads.strand != -strand)
        if side:
            first = ends[rows] - PRIMED_OVERLAP
        else:
            first = starts[rows] - PRIMING_WINDOW + PRIMED_OVERLAP
        sums = np.zeros((len(rows), PRIMING_WINDOW + 1), np.int8)
        np.cumsum(genome_windows(reference, first, PRIMING_WINDOW) == base, 1, out=sums[:, 1:])
        run = (sums[:, PRIMING_RUN:] - sums[:, :-PRIMING_RUN] == PRIMING_RUN).any(axis=1)
        primed[rows, side] = run | (sums[:, -1] >= PRIMING_BASES)
    return primed


def settle_ends(reads: LongReads, others: Int64s, primed: Bools) -> Ends:
    """Find the sites of one strand's reads, and trim the reads to them, in place.

    `others` [n, 2] are the short reads' introns.
    """
    censored = primed.copy()
    introns = introns_of(reads, others)
    crossing = introns.reads
    blocks, first, last = reads.blocks, reads.offsets[:-1], reads.offsets[1:] - 1
    starts, left, left_evidence = _settle_left_ends(
        blocks.take(first, 0), blocks[last, 1], introns.distinct, crossing, censored[:, 0]
    )
    blocks[first, 0] = starts
    ends, right, right_evidence = _settle_left_ends(
        -blocks.take(last, 0)[:, ::-1],
        -starts,
        -introns.distinct[:, ::-1],
        crossing,
        censored[:, 1],
    )
    blocks[last, 1] = -ends
    return Ends((left, -right[::-1]), (left_evidence, right_evidence[::-1]), censored)
