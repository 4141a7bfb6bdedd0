"""The genome around splice sites: their motifs, and a model of them learned from the sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int8s, Int64s
from bayestx.core.sequence import COMPLEMENT, N, encode
from bayestx.formats.sequences.fasta import Genome
from bayestx.formats.stored.graph_evidence import AT_AC, GC_AG, GT_AG, OTHER_MOTIF
from bayestx.graph.guided.line import MINUS, POSITION_BITS, POSITION_MASK

FLANK = 24  # bases on each side of a site; the polypyrimidine tract lies within this
REPEAT_BASES = 10  # about the shortest anchor that an aligner places
LONGEST_SLIDE = 6  # bases; the two ends of an intron seldom agree for longer
FETCH_GAP = 16_000  # sites closer than this are read from the genome at once
FETCH_BITS = 22  # and no more than 4 Mb is
MOTIFS = {"GTAG": GT_AG, "GCAG": GC_AG, "ATAC": AT_AC}
DONOR, ACCEPTOR = range(2)
FEWEST_EXAMPLES = 40  # introns; with fewer, a weight matrix is mostly noise
PSEUDOCOUNT = 4.0  # of background bases at each position


@dataclass
class Reference:
    """What is known beyond the reads. `introns` maps the guide's introns to their strands."""

    names: Sequence[str]
    genome: Genome | None = None
    introns: dict[tuple[int, int], int] = field(default_factory=dict)

    def fetch(self, start: int, end: int, margin: int = 0) -> Bytes:
        """The plus strand of an interval of the line, and a margin that is N off the sequence."""
        assert self.genome is not None
        chrom = self.names[(start & ~MINUS) >> POSITION_BITS]
        low = (start & POSITION_MASK) - margin
        high = low + end - start + 2 * margin
        length = self.genome.lengths.get(chrom, high)
        bases = self.genome.fetch(chrom, max(low, 0), min(high, length))
        if len(bases) < high - low:
            return np.pad(bases, (max(-low, 0), max(high - length, 0)), constant_values=N)
        return bases

    def flanks(self, introns: Int64s) -> Bytes:
        """uint8[introns, 2, 2 * FLANK]: the plus strand around each one's left and right end."""
        sites = introns.ravel() & ~MINUS
        order = np.argsort(sites, kind="stable")
        ordered = sites[order]
        apart = (np.diff(ordered) > FETCH_GAP) | (np.diff(ordered >> FETCH_BITS) > 0)
        windows = np.empty((len(sites), 2 * FLANK), np.uint8)
        for group in np.split(order, np.flatnonzero(apart) + 1):
            if len(group):
                first, last = int(sites[group[0]]), int(sites[group[-1]])
                bases = self.fetch(first, last, FLANK)
                windows[group] = bases[(sites[group] - first)[:, None] + np.arange(2 * FLANK)]
        return windows.reshape(-1, 2, 2 * FLANK)


def _reverse_strand(flanks: Bytes) -> Bytes:
    return COMPLEMENT[flanks[:, ::-1, ::-1]]


def on_own_strand(flanks: Bytes, strands: Int8s) -> Bytes:
    """uint8[introns, 2, 2 * FLANK]: each DONOR and ACCEPTOR as transcribed."""
    return np.where(strands[:, None, None] < 0, _reverse_strand(flanks), flanks)


def motifs_of(flanks: Bytes) -> tuple[Int8s, Int8s]:
    """Each intron's class of motif, and the strand on which it is canonical, or 0."""
    classes = np.full(len(flanks), OTHER_MOTIF, np.int8)
    strands = np.zeros(len(flanks), np.int8)
    for strand, sites in (1, flanks), (-1, _reverse_strand(flanks)):
        ends = np.hstack(
            (sites[:, DONOR, FLANK : FLANK + 2], sites[:, ACCEPTOR, FLANK - 2 : FLANK])
        )
        for letters, motif in MOTIFS.items():
            found = (ends == encode(letters)).all(axis=1)
            classes[found] = motif
            strands[found] = strand
    return classes, strands


def slides_to_motif(flanks: Bytes) -> Int64s:
    """[introns]: how far one with no motif can move onto one and splice the same bases, or 0."""
    slides = np.zeros(len(flanks), np.int64)
    odd = np.flatnonzero(motifs_of(flanks)[1] == 0)
    same = (flanks[odd, 0] == flanks[odd, 1]) & (flanks[odd, 0] != N)
    for slide in sorted(range(-LONGEST_SLIDE, LONGEST_SLIDE + 1), key=abs, reverse=True)[:-1]:
        free = odd[same[:, FLANK + min(slide, 0) : FLANK + max(slide, 0)].all(axis=1)]
        if len(free):
            slides[free[motifs_of(np.roll(flanks[free], -slide, axis=2))[1] != 0]] = slide
    return slides


def repeat_similarity(flanks: Bytes) -> Float64s:
    """How alike an exon's edge is to the far end of the intron, where a read would fit unspliced.

    Portcullis (Mapleson et al. 2018) uses the same Hamming distances.
    """
    same = flanks[:, 0] == flanks[:, 1]
    before = same[:, FLANK - REPEAT_BASES : FLANK].mean(axis=1)
    after = same[:, FLANK : FLANK + REPEAT_BASES].mean(axis=1)
    return np.maximum(before, after)


class SpliceModel(NamedTuple):
    """Position weight matrices for the DONOR and the ACCEPTOR."""

    weights: Float64s  # [2, 2 * FLANK, 5]: each base's log odds against the background
    typical: Float64s  # [2]: the mean score of the examples

    def strengths(self, sites: Bytes) -> Float64s:
        """float64[introns, 2]: nats above the typical site, for the sites of `on_own_strand`."""
        scores = self.weights[np.arange(2)[:, None], np.arange(2 * FLANK), sites].sum(axis=2)
        return scores - self.typical


def learn_splice_model(sites: Bytes) -> SpliceModel | None:
    """From the sites of introns that are surely real, or None if they are too few."""
    if len(sites) < FEWEST_EXAMPLES:
        return None
    counts = (sites[..., None] == np.arange(N)).sum(axis=0)
    background = (counts.sum(axis=(0, 1)) + 1) / (counts.sum() + N)
    smoothed = counts + PSEUDOCOUNT * background
    weights = np.zeros((2, 2 * FLANK, N + 1))
    # Rounded, so that the last bit of another machine's logarithm changes nothing.
    weights[..., :N] = np.log(smoothed / smoothed.sum(axis=2, keepdims=True) / background).round(4)
    return SpliceModel(weights, SpliceModel(weights, np.zeros(2)).strengths(sites).mean(axis=0))
