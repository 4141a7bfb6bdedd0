"""The genome at long reads' junctions: their splice motifs, and the ones that they just miss."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int8s, Int16s, Int64s, offsets_of
from bayestx.core.sequence import N, encode
from bayestx.graph.guided.line import POSITION_BITS, POSITION_MASK
from bayestx.graph.guided.splice_sites import Reference

# Each motif's frequency among real introns, over that of GT-AG, with the rare ones rounded up.
MOTIFS = {"GTAG": (1, 1.0), "GCAG": (1, 0.1), "ATAC": (1, 0.03)}
MOTIFS |= {"CTAC": (-1, 1.0), "CTGC": (-1, 0.1), "GTAT": (-1, 0.03)}
OTHER_MOTIF = 0.01
FETCH_GAP = 20_000  # positions nearer than this share one read of the genome's file
# An aligner that favours GT-AG slides a junction with a rarer motif along a near-repeat. It pays
# for that with mismatches, so it goes no further than these allow.
LONGEST_SLIDE = 8
MOST_MISMATCHES = 2
BASES_PER_MISMATCH = 3
# It also moves one end alone, as from the GC to the GT of GCAAGT, and pays with an indel. Errors
# alone give an indel this long to a third of a junction's reads at the worst.
TELLING_INDEL = 4
TELLING_READS = 2


class Motifs(NamedTuple):
    strands: Int8s  # 0 if not canonical, or without a genome
    priors: Float64s


def genome_windows(reference: Reference, starts: Int64s, width: int) -> Bytes:
    """[starts, width]: the bases from each start on the line, with N past a sequence's ends."""
    assert reference.genome is not None
    distinct, inverse = np.unique(starts, return_inverse=True)
    windows = np.empty((len(distinct), width), np.uint8)
    breaks = np.flatnonzero(np.diff(distinct, prepend=-(2**62), append=2**62) > FETCH_GAP).tolist()
    for first, past in zip(breaks, breaks[1:], strict=False):
        low = int(distinct[first])
        high = int(distinct[past - 1]) + width
        origin = (high - 1) & ~POSITION_MASK
        size = reference.genome.lengths.get(reference.names[origin >> POSITION_BITS], high - origin)
        start = max(low, origin)
        end = max(min(high, origin + size), start)
        bases = np.full(high - low, N, np.uint8)
        bases[start - low : end - low] = reference.fetch(start, end)
        windows[first:past] = bases[(distinct[first:past] - low)[:, None] + np.arange(width)]
    return windows[inverse]


def _motifs_of(ends: Bytes) -> Motifs:
    """From the first two and the last two bases of each intron."""
    strands = np.zeros(len(ends), np.int8)
    priors = np.full(len(ends), OTHER_MOTIF)
    for motif, (strand, prior) in MOTIFS.items():
        same = (ends == encode(motif)).all(axis=1)
        strands[same] = strand
        priors[same] = prior
    return Motifs(strands, priors)


def splice_motifs(reference: Reference, donors: Int64s, acceptors: Int64s) -> Motifs:
    if not reference.genome:
        return Motifs(np.zeros(len(donors), np.int8), np.ones(len(donors)))
    windows = genome_windows(reference, np.append(donors, acceptors - 2), 2)
    return _motifs_of(np.hstack(np.split(windows, 2)))


def _slides(reference: Reference, introns: Int64s) -> Int64s:
    """[introns]: the least move of both ends that gives a motif to one with none, or else 0."""
    slides = np.zeros(len(introns), np.int64)
    odd = np.flatnonzero(splice_motifs(reference, *introns.T).priors == OTHER_MOTIF)
    if not len(odd):
        return slides
    site = LONGEST_SLIDE + 2
    windows = genome_windows(reference, introns[odd].T.ravel() - site, 2 * site)
    left, right = np.split(windows, 2)
    differs = (left != right) | (left == N)
    for size in range(LONGEST_SLIDE, 0, -1):
        allowed = min(size // BASES_PER_MISMATCH, MOST_MISMATCHES)
        for to in site - size, site + size:
            motifs = _motifs_of(np.hstack((left[:, to : to + 2], right[:, to - 2 : to])))
            mismatches = differs[:, min(site, to) : max(site, to)].sum(axis=1)
            slides[odd[(motifs.strands != 0) & (mismatches <= allowed)]] = to - site
    return slides


def _usual_indels(number: Int64s, net: Int16s, introns: int) -> Int64s:
    """[introns]: the median of its reads' `net`, if that is telling, or else 0."""
    counts = np.bincount(number, minlength=introns)
    telling = np.bincount(number[abs(net) >= TELLING_INDEL], minlength=introns)
    suspect = (telling >= TELLING_READS) & (2 * telling > counts)
    rows = np.flatnonzero(suspect[number])
    ordered = net[rows][np.lexsort((net[rows], number[rows]))]
    usual = np.zeros(introns, np.int64)
    usual[suspect] = ordered[offsets_of(counts[suspect])[:-1] + counts[suspect] // 2]
    return usual * (abs(usual) >= TELLING_INDEL)


def moves_to_motif(reference: Reference, introns: Int64s, number: Int64s, net: Int16s) -> Int64s:
    """[introns, 2]: how far each one's ends lie from a motif that fits its reads better.

    Each read crosses the intron `number`, with `net` bases inserted less deleted nearby.
    """
    moves = _slides(reference, introns)[:, None].repeat(2, axis=1)
    usual = _usual_indels(number, net, len(introns))
    rows = np.flatnonzero((usual != 0) & (usual < introns[:, 1] - introns[:, 0]))
    strands = splice_motifs(reference, *introns[rows].T).strands
    best = np.full(len(rows), OTHER_MOTIF)
    for direction in (1, 0), (0, -1):
        move = np.outer(usual[rows], direction)
        motifs = splice_motifs(reference, *(introns[rows] + move).T)
        better = (motifs.priors > best) & (motifs.strands * strands >= 0)
        moves[rows[better]] = move[better]
        best[better] = motifs.priors[better]
    return moves
