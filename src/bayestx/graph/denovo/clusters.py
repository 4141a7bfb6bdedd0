"""Which contigs belong to one gene, which way round each goes, and which matches are real."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Float32s, Int32s, Int64s, Ints
from bayestx.core.hashing import are_among
from bayestx.graph.denovo.contigs.extension import MAX_MATE_DISTANCE
from bayestx.graph.denovo.contigs.rounds import ReadPositions
from bayestx.graph.denovo.kmer_index import IndexedContigs
from bayestx.graph.denovo.matching import MATCH, Matches, all_matches
from bayestx.graph.denovo.sequences import Contigs

END_SLACK = 8  # an error this near a contig's end stops a match short of it
MIN_SCORE_SHARE = 0.7  # about 4% of mismatches: above errors and SNPs, below most repeats
# Scores that a match needs. One that runs to the later contig's end is expected, since that contig
# stopped where an earlier one had used the reads; one inside it may be a repeat.
INNER_SCORE = 30
ALIKE_SCORE, ALIKE_SCORE_SHARE, FEW_COPIES = 45, 0.85, 4.0
# A match speaks for itself if its k-mers occur hardly anywhere else, or is long and nearly exact.
UNIQUE_SCORE, UNIQUE_COPIES, UNIQUE_SCORE_SHARE = 22, 1.6, 0.8
LONG_SCORE, LONG_SCORE_SHARE = 55, 0.88
REPEAT_COPIES, REPEAT_SCORE = 6.0, 35
# Antisense reads are a few in a hundred in a stranded library, and assemble into a faint copy.
LEAK_DEPTH_SHARE, LEAK_LENGTH_SHARE, LEAK_READ_SHARE = 0.1, 0.5, 0.25
# cDNA that folds back and primes itself gives reads that turn round half way.
HAIRPIN_BASES, HAIRPIN_DEPTH_SHARE = 300, 0.34
MAX_CLUSTER_BASES = 1_000_000  # of contigs; ten times the longest mRNA


class MateLinks(NamedTuple):
    """Fragments whose reads lie in two contigs. End 2c is the left of contig c, 2c + 1 its right.

    Each leaves its contigs through `ends`, and has `spans` bases within them.
    """

    ends: Int64s  # [links, 2]
    spans: Ints  # [links, 2]
    mean_length: float
    length_sd: float


class Clusters:
    """Disjoint sets of contigs, each contig with its orientation relative to the others."""

    def __init__(self, lengths: Int64s) -> None:
        self._parent: list[int] = []
        self._turned: list[int] = []
        self._bases: list[int] = []
        self.refused = 0
        self.add(lengths)

    def add(self, lengths: Int64s) -> None:
        self._parent += range(len(self._parent), len(self._parent) + len(lengths))
        self._turned += [0] * len(lengths)
        self._bases += lengths.tolist()

    def _find(self, contig: int) -> tuple[int, int]:
        turned = 0
        while self._parent[contig] != contig:
            turned ^= self._turned[contig]
            contig = self._parent[contig]
        return contig, turned

    def join(self, ones: Ints, others: Ints, flipped: Ints) -> None:
        """In order, so that the best links decide when they conflict or a cluster is full."""
        for one, other, flip in zip(ones.tolist(), others.tolist(), flipped.tolist(), strict=True):
            large, turned = self._find(one)
            small, other_turned = self._find(other)
            if self._bases[large] < self._bases[small]:
                large, small = small, large
            if large == small:
                continue
            if self._bases[large] + self._bases[small] > MAX_CLUSTER_BASES:
                self.refused += 1
                continue
            self._parent[small] = large
            self._turned[small] = turned ^ other_turned ^ flip
            self._bases[large] += self._bases[small]

    def labels(self) -> tuple[Int64s, Bytes]:
        """Each contig's cluster, and whether it is reversed in it."""
        root = np.array(self._parent, np.int64)
        turned = np.array(self._turned, np.uint8)
        while (root[root] != root).any():
            turned = turned ^ turned[root]
            root = root[root]
        return root, turned


def find_matches(indexed: IndexedContigs, threads: int) -> Matches:
    """The matches that may be two sightings of one place in a gene."""
    lengths = np.diff(indexed.offsets)
    parts = [_plausible(matches, lengths) for matches in all_matches(indexed, threads)]
    return np.concatenate([np.empty(0, MATCH), *parts])


def reaches_ends(starts: Ints, sizes: Ints, lengths: Int64s) -> tuple[Bools, Bools]:
    return starts <= END_SLACK, starts + sizes >= lengths - END_SLACK


def _is_terminal(matches: Matches, lengths: Int64s) -> Bools:
    ends = reaches_ends(matches["start"], matches["length"], lengths[matches["later"]])
    earlier = reaches_ends(matches["earlier_start"], matches["length"], lengths[matches["earlier"]])
    return ends[0] | ends[1] | earlier[0] | earlier[1]


def _plausible(matches: Matches, lengths: Int64s) -> Matches:
    score = matches["score"]
    share = score / matches["length"]
    terminal = _is_terminal(matches, lengths)
    close = share >= ALIKE_SCORE_SHARE
    keep = (share >= MIN_SCORE_SHARE) & (terminal | (score >= INNER_SCORE))
    # Duplicated exons are alike too, but few.
    duplicate = terminal & (matches["copies"] < FEW_COPIES)
    keep &= (matches["alike"] == 0) | (score >= ALIKE_SCORE) & (close | duplicate)
    keep &= (matches["copies"] < REPEAT_COPIES) | close & (terminal | (score >= REPEAT_SCORE))
    return matches[keep]


def _depth_ratios(contigs: Contigs, matches: Matches) -> Float32s:
    middle = matches["length"] // 2
    ours = contigs.depth[contigs.offsets[matches["later"]] + matches["start"] + middle]
    theirs = contigs.depth[contigs.offsets[matches["earlier"]] + matches["earlier_start"] + middle]
    return ours / np.maximum(theirs, 1)


def find_antisense_leaks(contigs: Contigs, matches: Matches) -> Bools:
    """Whether each contig is mostly the faint reverse complement of deeper ones."""
    matches = matches[matches["flipped"] == 1]
    matches = matches[_depth_ratios(contigs, matches) < LEAK_DEPTH_SHARE]
    # Several deep contigs may match the same stretch, which must count once.
    starts = contigs.offsets[matches["later"]] + matches["start"]
    order = starts.argsort()
    reach = np.maximum.accumulate(np.append(0, (starts + matches["length"])[order]))
    new = reach[1:] - np.maximum(reach[:-1], starts[order])
    covered = np.bincount(matches["later"][order], new, len(contigs.lengths))
    # A gene can run on into the copy of its antisense neighbour, but then has most of the reads.
    depth = contigs.depth[starts + matches["length"] // 2][order]
    copied = np.bincount(matches["later"][order], new * depth, len(covered))
    long_enough = covered > LEAK_LENGTH_SHARE * contigs.lengths
    return long_enough & (copied > LEAK_READ_SHARE * contigs.read_bases)


def find_hairpins(contigs: Contigs, matches: Matches) -> Bools:
    """Whether each contig is a short one that runs along a deeper one, and back along it."""
    matches = matches[contigs.lengths[matches["later"]] <= HAIRPIN_BASES]
    matches = matches[_depth_ratios(contigs, matches) < HAIRPIN_DEPTH_SHARE]
    pairs = matches["later"].astype(np.int64) * len(contigs.lengths) + matches["earlier"]
    along, back = (pairs[matches["flipped"] == strand] for strand in (0, 1))
    both = back[are_among(back, along)]
    return np.bincount(both // max(len(contigs.lengths), 1), minlength=len(contigs.lengths)) > 0


def find_links(contigs: Contigs, positions: ReadPositions, read_lengths: Int32s) -> MateLinks:
    """From the reads that made the contigs."""
    both = np.flatnonzero((positions.contig[::2] >= 0) & (positions.contig[1::2] >= 0))
    contig, start, flipped, sizes = (
        x.reshape(-1, 2).take(both, 0) for x in (*positions, read_lengths)
    )
    rightwards = flipped == (0, 1)  # whether the rest of the fragment lies to the right
    length = contigs.lengths.astype(np.int32)[contig]
    spans = np.where(rightwards, length - start, start + sizes)
    together = contig[:, 0] == contig[:, 1]
    inserts = (spans.sum(axis=1) - length[:, 0])[together & (rightwards[:, 0] != rightwards[:, 1])]
    inserts = inserts[(inserts > 0) & (inserts < MAX_MATE_DISTANCE)]
    mean, sd = (inserts.mean(), inserts.std()) if len(inserts) else (0.0, 0.0)
    ends = 2 * contig[~together].astype(np.int64) + rightwards[~together]
    return MateLinks(ends, spans[~together], float(mean), float(sd))


def _have_mates(matches: Matches, links: MateLinks, cluster: Int64s, turned: Bytes) -> Bools:
    """Whether a fragment ties the clusters of each match's contigs, the same way round."""

    def key(one: Ints, other: Ints, flipped: Ints) -> Int64s:
        ours, theirs = cluster[one], cluster[other]
        low, high = np.minimum(ours, theirs), np.maximum(ours, theirs)
        return 2 * (high * len(cluster) + low) + (flipped ^ turned[one] ^ turned[other])

    one, other = links.ends.T
    linked = key(one >> 1, other >> 1, (one ^ other ^ 1) & 1)
    return are_among(key(matches["later"], matches["earlier"], matches["flipped"]), linked)


def join_by_matches(
    clusters: Clusters, contigs: Contigs, matches: Matches, links: MateLinks
) -> Matches:
    """Join contigs whose matches mates confirm, or nothing contradicts; returns those to glue."""
    score = matches["score"]
    share = score / matches["length"]
    convincing = (score >= LONG_SCORE) & (share >= LONG_SCORE_SHARE)
    unique = matches["copies"] < UNIQUE_COPIES
    convincing |= unique & (score >= UNIQUE_SCORE) & (share >= UNIQUE_SCORE_SHARE)

    def join(chosen: Bools) -> None:
        clusters.join(*(matches[field][chosen] for field in ("later", "earlier", "flipped")))

    direct = _have_mates(matches, links, *clusters.labels())
    join(direct)
    join(convincing & ~direct & _have_mates(matches, links, *clusters.labels()))
    later = matches["later"]
    mates_leave = np.bincount(links.ends.ravel(), minlength=2 * len(contigs.lengths)) > 0
    left, right = reaches_ends(matches["start"], matches["length"], contigs.lengths[later])
    join(
        convincing
        & (left | right)
        & ~(left & mates_leave[2 * later] | right & mates_leave[2 * later + 1])
        & (matches["alike"] == 0)
    )
    return matches[direct | convincing | (matches["copies"] < REPEAT_COPIES)]


def within_clusters(matches: Matches, clusters: Clusters) -> Matches:
    cluster, turned = clusters.labels()
    later, earlier = matches["later"], matches["earlier"]
    agree = turned[later] ^ turned[earlier] == matches["flipped"]
    return matches[agree & (cluster[later] == cluster[earlier])]
