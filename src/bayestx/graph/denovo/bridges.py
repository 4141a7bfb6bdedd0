"""Extension by mates: joins between contig ends that no read overlaps far enough."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Float64s, Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.graph.denovo.clusters import MateLinks, reaches_ends
from bayestx.graph.denovo.matching import MATCH, Matches
from bayestx.graph.denovo.sequences import UNKNOWN, Contigs

ANCHOR = 20  # bases of each contig that a bridge repeats; no contig is shorter
MIN_OVERLAP, MAX_OVERLAP = 4, 60  # four equal bases are already likelier an overlap than a gap
MAX_DEVIATIONS = 4.0
MIN_GAP = 3


class _Partners(NamedTuple):
    ends: Int64s  # [pairs, 2]
    gaps: Float64s  # the mean that their fragments imply; negative for an overlap
    fragments: Int64s


class _Sizes(NamedTuple):
    """A bridge is ANCHOR bases of its first contig, a gap, and an anchor in its second contig."""

    overlap: Int64s  # of the two ends, if there is no gap
    gap: Int64s
    anchor: Int64s


def free_ends(contigs: Contigs, matches: Matches) -> Bools:
    """Whether each end (see `MateLinks`) is one where the known sequence stops."""
    lengths = contigs.lengths
    free = np.ones(2 * len(lengths), bool)
    later, earlier, flipped = matches["later"], matches["earlier"], matches["flipped"]
    ours = reaches_ends(matches["start"], matches["length"], lengths[later])
    theirs = reaches_ends(matches["earlier_start"], matches["length"], lengths[earlier])
    for side in range(2):
        free[2 * later[ours[side]] + side] = False
        goes_on = ~np.where(flipped, ours[1 - side], ours[side])
        free[2 * earlier[theirs[side] & goes_on] + side] = False
    return free


def _nearest_partners(links: MateLinks, free: Bools) -> _Partners:
    """Pairs of free ends that are each other's nearest."""
    gaps = links.mean_length - links.spans.sum(axis=1)
    usable = free[links.ends].all(axis=1) & (gaps > -MAX_DEVIATIONS * links.length_sd - MAX_OVERLAP)
    ends = np.sort(links.ends[usable], axis=1)
    keys, group, counts = np.unique(
        ends[:, 0] * len(free) + ends[:, 1], return_inverse=True, return_counts=True
    )
    pairs = np.column_stack(np.divmod(keys, len(free)))
    gaps = np.bincount(group, gaps[usable], len(keys)) / counts
    # An end that is far inside the other contig is a branch or a chimera, not its neighbour.
    plausible = gaps > -MAX_OVERLAP - MAX_DEVIATIONS * links.length_sd / np.sqrt(counts)
    order = np.lexsort((np.maximum(gaps, 0), -counts))
    order = order[plausible[order]]
    chosen = order[_first_takers(pairs[order], len(free))]
    return _Partners(pairs[chosen], gaps[chosen], counts[chosen])


@jit
def _first_takers(pairs: Int64s, ends: int) -> Bools:
    """Whether each pair is of two ends that no pair before it has taken."""
    taken = np.zeros(ends, np.bool_)
    chosen = np.zeros(len(pairs), np.bool_)
    for row in range(len(pairs)):
        if not taken[pairs[row, 0]] and not taken[pairs[row, 1]]:
            chosen[row] = taken[pairs[row, 0]] = taken[pairs[row, 1]] = True
    return chosen


@jit(internal=True, allocates=False)
def _inward(contigs: Contigs, end: int, step: int) -> int:
    """The base `step` in from an end, on the strand that runs towards that end."""
    if end & 1:
        return int(np.int64(contigs.bases[contigs.offsets[(end >> 1) + 1] - 1 - step]) & 3)
    return int(~np.int64(contigs.bases[contigs.offsets[end >> 1] + step]) & 3)


@jit(internal=True, allocates=False)
def _gap_length(estimate: float, fragments: int, mean: float, sd: float) -> int:
    """The mean length of a gap, given that there is one and that longer fragments span it more."""
    spread = sd / math.sqrt(fragments) + 1
    z = max((estimate + sd * sd / max(mean / 2, sd, 1.0)) / spread, -MAX_DEVIATIONS)
    lift = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
    return max(MIN_GAP, round(spread * (z + lift)))


@jit(inline=True, internal=True, allocates=False)
def _length_at(contigs: Contigs, end: int) -> int:
    return int(contigs.offsets[(end >> 1) + 1] - contigs.offsets[end >> 1])


@jit(internal=True, allocates=False)
def _longest_overlap(contigs: Contigs, one: int, other: int, limit: int) -> int:
    """Of two ends, exact and of at most `limit` bases; 0 if they have none."""
    limit = min(limit, MAX_OVERLAP, _length_at(contigs, one), _length_at(contigs, other) - 1)
    for size in range(limit, MIN_OVERLAP - 1, -1):
        for step in range(size):
            if _inward(contigs, one, size - 1 - step) != 3 - _inward(contigs, other, step):
                break
        else:
            return size
    return 0


@jit
def _measure_bridges(contigs: Contigs, partners: _Partners, mean: float, sd: float) -> _Sizes:
    count = len(partners.ends)
    sizes = _Sizes(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, np.int64))
    for row in range(count):
        one, other = partners.ends[row, 0], partners.ends[row, 1]
        gap, fragments = partners.gaps[row], partners.fragments[row]
        limit = int(MAX_DEVIATIONS * sd / math.sqrt(fragments) - gap)
        overlap = _longest_overlap(contigs, one, other, limit)
        sizes.overlap[row] = overlap
        sizes.gap[row] = 0 if overlap else _gap_length(gap, fragments, mean, sd)
        sizes.anchor[row] = min(ANCHOR, _length_at(contigs, other) - overlap)
    return sizes


@jit(allocates=False)
def _spell_bridges(contigs: Contigs, ends: Int64s, sizes: _Sizes, spelled: Bytes) -> None:
    """Write the anchors into `spelled`, which is all UNKNOWN."""
    at = 0
    for row in range(len(ends)):
        for step in range(ANCHOR):
            spelled[at + step] = _inward(contigs, ends[row, 0], ANCHOR - 1 - step)
        at += ANCHOR + sizes.gap[row]
        for step in range(sizes.anchor[row]):
            spelled[at + step] = 3 - _inward(contigs, ends[row, 1], sizes.overlap[row] + step)
        at += sizes.anchor[row]


def build_bridges(contigs: Contigs, links: MateLinks, free: Bools) -> tuple[Contigs, Matches]:
    """Short contigs to follow the others, each with the two matches that tie it to its ends."""
    partners = _nearest_partners(links, free)
    ends = partners.ends
    sizes = _measure_bridges(contigs, partners, links.mean_length, links.length_sd)
    lengths = ANCHOR + sizes.gap + sizes.anchor
    bases = np.full(lengths.sum(), UNKNOWN, np.uint8)
    _spell_bridges(contigs, ends, sizes, bases)
    matches = np.zeros((len(ends), 2), MATCH)
    matches["later"] = len(contigs.lengths) + np.arange(len(ends))[:, None]
    matches["earlier"] = ends >> 1
    matches["flipped"] = (ends & 1) ^ (1, 0)
    matches["start"][:, 1] = lengths - sizes.anchor
    matches["length"][:, 0] = ANCHOR
    matches["length"][:, 1] = sizes.anchor
    matches["score"] = matches["length"]
    inward = sizes.overlap[:, None] * (0, 1)
    from_right = contigs.lengths[ends >> 1] - inward - matches["length"]
    matches["earlier_start"] = np.where(ends & 1, from_right, inward)
    depth = partners.fragments.astype(np.float32).repeat(lengths)
    return Contigs(bases, depth, offsets_of(lengths)), matches.ravel()
