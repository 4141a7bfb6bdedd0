"""Extension by mates: joins between contig ends that no read overlaps far enough."""

import math

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.jit import jit
from bayestx.core.sequence import N
from bayestx.graph.denovo.alignment import MATCH
from bayestx.graph.denovo.clusters import Links, reaches_ends
from bayestx.graph.denovo.contigs import Contigs

UNKNOWN = 2 * N  # a base in a gap; unlike N itself, it is no doubtful A
ANCHOR = 20  # bases of each contig that a bridge repeats; no contig is shorter
MIN_OVERLAP, MAX_OVERLAP = 4, 60  # four equal bases are already likelier an overlap than a gap
MAX_DEVIATIONS = 4.0
MIN_GAP = 3


def free_ends(contigs: Contigs, matches: Array) -> Array:
    """Whether each end (see `Links`) is one where the known sequence stops."""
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


def _nearest_partners(links: Links, free: Array) -> tuple[Array, Array, Array]:
    """Pairs of free ends that are each other's nearest, with their mean gap and fragments."""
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
    return pairs[chosen], gaps[chosen], counts[chosen]


@jit
def _first_takers(pairs: Array, ends: int) -> Array:
    """Whether each pair is of two ends that no pair before it has taken."""
    taken, chosen = np.zeros(ends, np.bool_), np.zeros(len(pairs), np.bool_)
    for row in range(len(pairs)):
        if not taken[pairs[row, 0]] and not taken[pairs[row, 1]]:
            chosen[row] = taken[pairs[row, 0]] = taken[pairs[row, 1]] = True
    return chosen


@jit(internal=True, allocates=False)
def _inward(bases: Array, offsets: Array, end: int, step: int) -> int:
    """The base `step` in from an end, on the strand that runs towards that end."""
    if end & 1:
        return int(np.int64(bases[offsets[(end >> 1) + 1] - 1 - step]) & 3)
    return int(~np.int64(bases[offsets[end >> 1] + step]) & 3)


@jit(internal=True, allocates=False)
def _gap_length(estimate: float, fragments: int, mean: float, sd: float) -> int:
    """The mean length of a gap, given that there is one and that longer fragments span it more."""
    spread = sd / math.sqrt(fragments) + 1
    z = max((estimate + sd * sd / max(mean / 2, sd, 1.0)) / spread, -MAX_DEVIATIONS)
    lift = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
    return max(MIN_GAP, round(spread * (z + lift)))


@jit
def _spell_bridges(
    bases: Array, offsets: Array, pairs: Array, gaps: Array, counts: Array, mean: float, sd: float
) -> tuple[Array, Array]:
    """The bridges' bases, and int64[bridges, 3]: how far each one's ends overlap, its unknown
    bases, and those that it repeats of the second contig."""
    parts, total = np.zeros((len(pairs), 3), np.int64), 0
    for row in range(len(pairs)):
        one, other = pairs[row, 0], pairs[row, 1]
        before = min(offsets[(one >> 1) + 1] - offsets[one >> 1], MAX_OVERLAP)
        after = offsets[(other >> 1) + 1] - offsets[other >> 1]
        reach, overlap = int(MAX_DEVIATIONS * sd / math.sqrt(counts[row]) - gaps[row]), 0
        for size in range(MIN_OVERLAP, min(before, min(after - 1, reach)) + 1):
            step = 0
            while step < size and _inward(bases, offsets, one, size - 1 - step) == 3 - _inward(
                bases, offsets, other, step
            ):
                step += 1
            overlap = size if step == size else overlap
        parts[row, 0], parts[row, 2] = overlap, min(ANCHOR, after - overlap)
        parts[row, 1] = 0 if overlap else _gap_length(gaps[row], counts[row], mean, sd)
        total += ANCHOR + parts[row, 1] + parts[row, 2]
    spelled, at = np.zeros(total, np.uint8), 0
    for row in range(len(pairs)):
        for step in range(-ANCHOR - parts[row, 1], parts[row, 2]):
            if step >= 0:
                spelled[at] = 3 - _inward(bases, offsets, pairs[row, 1], parts[row, 0] + step)
            elif step >= -parts[row, 1]:
                spelled[at] = UNKNOWN
            else:
                spelled[at] = _inward(bases, offsets, pairs[row, 0], -1 - step - parts[row, 1])
            at += 1
    return spelled, parts


def build_bridges(contigs: Contigs, links: Links, free: Array) -> tuple[Contigs, Array]:
    """Short contigs to follow the others, each with the two matches that tie it to its ends."""
    pairs, gaps, counts = _nearest_partners(links, free)
    bases, parts = _spell_bridges(
        contigs.bases, contigs.offsets, pairs, gaps, counts, links.mean_length, links.length_sd
    )
    lengths, sizes = contigs.lengths, ANCHOR + parts[:, 1] + parts[:, 2]
    matches = np.zeros((len(pairs), 2), MATCH)
    matches["earlier_start"][:, 1], matches["length"][:, 1] = parts[:, 0], parts[:, 2]
    matches["length"][:, 0] = ANCHOR
    matches["later"] = len(lengths) + np.arange(len(pairs))[:, None]
    matches["start"][:, 1] = sizes - matches["length"][:, 1]
    matches["earlier"], matches["flipped"] = pairs >> 1, (pairs & 1) ^ (1, 0)
    from_right = lengths[pairs >> 1] - matches["earlier_start"] - matches["length"]
    matches["earlier_start"] = np.where(pairs & 1, from_right, matches["earlier_start"])
    matches["score"] = matches["length"]
    return Contigs(
        bases, counts.astype(np.float32).repeat(sizes), offsets_of(sizes)
    ), matches.ravel()
