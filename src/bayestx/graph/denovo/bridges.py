"""Extension by mates: joins between contig ends that no read overlaps far enough."""

import math

import numpy as np

from bayestx.core.arrays import Array, offsets_of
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
    taken, chosen = set(), []
    for i, (one, other) in zip(order.tolist(), pairs[order].tolist(), strict=True):
        if one not in taken and other not in taken:
            taken |= {one, other}
            chosen.append(i)
    return pairs[chosen], gaps[chosen], counts[chosen]


def _approach(contigs: Contigs, end: int, size: int) -> Array:
    """The last bases before an end, read towards it."""
    bases = contigs.bases[contigs.offsets[end >> 1] : contigs.offsets[(end >> 1) + 1]]
    return bases[-size:] & 3 if end & 1 else ~bases[:size][::-1] & 3


def _gap_length(estimate: float, fragments: int, links: Links) -> int:
    """The mean length of a gap, given that there is one and that longer fragments span it more."""
    spread = links.length_sd / math.sqrt(fragments) + 1
    estimate += links.length_sd**2 / max(links.mean_length / 2, links.length_sd, 1)
    z = max(estimate / spread, -MAX_DEVIATIONS)
    lift = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
    return max(MIN_GAP, round(spread * (z + lift)))


def build_bridges(contigs: Contigs, links: Links, free: Array) -> tuple[Contigs, Array]:
    """Short contigs to follow the others, each with the two matches that tie it to its ends."""
    pairs, gaps, counts = _nearest_partners(links, free)
    lengths = contigs.lengths
    parts: list[bytes] = []
    matches = np.zeros((len(pairs), 2), MATCH)
    for (one, other), gap, count in zip(pairs.tolist(), gaps, counts, strict=True):
        before = _approach(contigs, one, MAX_OVERLAP).tobytes()
        after = (3 - _approach(contigs, other, MAX_OVERLAP + ANCHOR)[::-1]).tobytes()
        reach = MAX_DEVIATIONS * links.length_sd / math.sqrt(count) - gap
        overlaps = range(min(len(before), len(after) - 1, int(reach)), MIN_OVERLAP - 1, -1)
        overlap = next((size for size in overlaps if before.endswith(after[:size])), 0)
        filler = bytes([UNKNOWN]) * (0 if overlap else _gap_length(gap, count, links))
        rest = after[overlap : overlap + ANCHOR]
        matches["earlier_start"][len(parts), 1] = overlap
        matches["length"][len(parts), 1] = len(rest)
        parts.append(before[-ANCHOR:] + filler + rest)
    sizes = np.array([len(part) for part in parts], np.int64)
    matches["length"][:, 0] = ANCHOR
    matches["later"] = len(lengths) + np.arange(len(pairs))[:, None]
    matches["start"][:, 1] = sizes - matches["length"][:, 1]
    matches["earlier"], matches["flipped"] = pairs >> 1, (pairs & 1) ^ (1, 0)
    from_right = lengths[pairs >> 1] - matches["earlier_start"] - matches["length"]
    matches["earlier_start"] = np.where(pairs & 1, from_right, matches["earlier_start"])
    matches["score"] = matches["length"]
    bases = np.frombuffer(b"".join(parts), np.uint8)
    return Contigs(
        bases, counts.astype(np.float32).repeat(sizes), offsets_of(sizes)
    ), matches.ravel()
