"""Where transcripts start and end inside segments.

Coverage ramps up over a fragment's length, but the density of fragments' left ends jumps at the
very base where a transcript starts, as that of right ends falls where one ends.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.graph.edges import LEFT, RIGHT
from bayestx.graph.placements import Placements

# Look both near, for strong steps close together, and far, for faint ones.
WINDOWS = (200, 800)
MIN_PIECE = 15  # a shorter piece holds too few fragment ends to have a density of its own
MIN_RATIO = 1.4  # GC and priming bias alone move the density by less
MIN_EVIDENCE = 4.0  # nats; lenient, because a cut only offers an end to the model
# Bias makes counts worth no more than about this many independent fragments.
SATURATION = 150.0


class Pieces(NamedTuple):
    """Segments after cutting."""

    starts: Int64s  # [pieces]
    lengths: Int64s  # [pieces]
    steps: Float32s  # [pieces, 2]: the evidence that a transcript ends at the left, the right
    first_piece: Int64s  # [segments + 1]


@jit(inline=True, internal=True, allocates=False)
def segment_at(starts: Int64s, position: int) -> int:
    """The last segment that starts at or before `position`, or the first."""
    low = 0
    size = len(starts)
    while size > 1:
        half = size >> 1
        low += half if starts[low + half] <= position else 0
        size -= half
    return low


@jit
def segments_at(starts: Int64s, positions: Int64s) -> Int64s:
    """`segment_at` of each position. Quick where neighbours often lie in the same segment."""
    found = np.empty(len(positions), np.int64)
    last = len(starts) - 1
    segment = 0
    for i in range(len(positions)):
        if not starts[segment] <= positions[i] < starts[min(segment + 1, last)]:
            segment = segment_at(starts, positions[i])
        found[i] = segment
    return found


@jit(inline=True, internal=True, allocates=False)
def _rise_evidence(before: float, left: int, after: float, right: int) -> float:
    """The log likelihood ratio of two Poisson rates against one, for `before` fragment ends in
    `left` bases and `after` in the next `right`."""
    total = before + after
    density = total / (left + right)
    evidence = after * math.log(after / (right * density))
    if before > 1e-6:
        evidence += before * math.log(before / (left * density))
    return evidence / (1.0 + total / SATURATION)


@jit(internal=True, allocates=False)
def _strongest_rise(cumulative: Float64s, places: Int64s, low: int, high: int) -> tuple[int, float]:
    """`places` are the bases with fragment ends, after a first that is before them all."""
    best = -1
    best_evidence = MIN_EVIDENCE
    first, last = segment_at(places, low + MIN_PIECE - 1), segment_at(places, high - MIN_PIECE)
    for at in places[first + 1 : last + 1]:
        for window in WINDOWS:
            left, right = min(window, at - low), min(window, high - at)
            before = cumulative[at] - cumulative[at - left]
            after = cumulative[at + right] - cumulative[at]
            # Pearson's statistic, shrunk alike, is never below the evidence, and is cheaper.
            excess, total = after * left - before * right, before + after
            to_beat = best_evidence * (1.0 + total / SATURATION) * total * left * right
            if excess * abs(excess) > to_beat and after * left > MIN_RATIO * before * right:
                evidence = _rise_evidence(before, left, after, right)
                if evidence > best_evidence:
                    best = at
                    best_evidence = evidence
            if left < window and right < window:
                break
    return best, best_evidence


@jit(internal=True)
def _find_rises(cumulative: Float64s, borders: Int64s) -> Float32s:
    """float32[bases + 1]: the evidence for a rise in density at each base; mostly zero.

    `cumulative` [bases + 1] sums fragment ends, and no window crosses one of the `borders`.
    This is binary segmentation: each rise that is found splits its stretch in two.
    """
    evidence = np.zeros(len(cumulative), np.float32)
    places = np.full(len(cumulative) + 1, -1)
    count = 1
    for at in range(len(cumulative) - 1):
        places[count] = at
        count += cumulative[at + 1] != cumulative[at]
    for segment in range(len(borders) - 1):
        low = borders[segment]
        high = end = borders[segment + 1]
        while low < end:
            at, strength = _strongest_rise(cumulative, places[:count], low, high)
            if at >= 0:
                evidence[at] = strength
                high = at
            else:
                low = high
                high = min(high + 1, end)
                while high < end and evidence[high] == 0:
                    high += 1
    return evidence


@jit(internal=True)
def _count_ends(starts: Int64s, borders: Int64s, placements: Placements) -> Float64s:
    """float64[2, bases + 1]: running sums of left ends from the left, right ends from the right."""
    offsets, blocks = placements.offsets, placements.blocks
    total = borders[-1]
    sums = np.zeros((2, total + 1))
    for fragment in range(len(placements.weight)):
        first, past = offsets[2 * fragment], offsets[2 * fragment + 2]
        if first == past:
            continue
        for side in range(2):
            position = blocks[first, 0] if side == LEFT else blocks[past - 1, 1] - 1
            segment = segment_at(starts, position)
            at = borders[segment] + position - starts[segment]
            if borders[segment] <= at < borders[segment + 1]:
                sums[side, at + 1 if side == LEFT else total - at] += placements.weight[fragment]
    for at in range(total):
        sums[LEFT, at + 1] += sums[LEFT, at]
        sums[RIGHT, at + 1] += sums[RIGHT, at]
    return sums


@jit(internal=True)
def _cut(
    starts: Int64s, borders: Int64s, is_cut: Bools, rises: Float32s, falls: Float32s
) -> Pieces:
    """`is_cut` and `rises` are [bases + 1] from the left, and `falls` is from the right."""
    total = borders[-1]
    count = 0
    for at in range(total):
        is_cut[at] |= rises[at] + falls[total - at] > 0
        count += is_cut[at]
    pieces = Pieces(
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros((count, 2), np.float32),
        np.zeros(len(starts) + 1, np.int64),
    )
    piece = 0
    for segment in range(len(starts)):
        low = borders[segment]
        for at in range(low + 1, borders[segment + 1] + 1):
            if is_cut[at]:
                pieces.starts[piece] = starts[segment] + low - borders[segment]
                pieces.lengths[piece] = at - low
                pieces.steps[piece, LEFT] = rises[low]
                pieces.steps[piece, RIGHT] = falls[total - at]
                piece += 1
                low = at
        pieces.first_piece[segment + 1] = piece
    return pieces


@jit(internal=True)
def cut_at_steps(segments: Int64s, placements: Placements, forced: Int64s) -> Pieces:
    """Cut `segments` [n, 2] at steps, and at both ends of the `forced` [k, 2] intervals."""
    n = len(segments)
    starts = np.zeros(n, np.int64)
    borders = np.zeros(n + 1, np.int64)  # of the segments laid end to end
    for segment in range(n):
        starts[segment] = segments[segment, 0]
        borders[segment + 1] = borders[segment] + segments[segment, 1] - segments[segment, 0]
    total = borders[n]
    is_cut = np.zeros(total + 1, np.bool_)
    mirrored = np.zeros(n + 1, np.int64)
    for segment in range(n + 1):
        is_cut[borders[segment]] = True
        mirrored[n - segment] = total - borders[segment]
    for row in range(len(forced)):
        for side in range(2):
            holder = segment_at(starts, forced[row, side] - side)
            is_cut[borders[holder] + forced[row, side] - starts[holder]] = True
    if not len(placements.weight):
        no_steps = np.zeros(total + 1, np.float32)
        return _cut(starts, borders, is_cut, no_steps, no_steps)
    sums = _count_ends(starts, borders, placements)
    rises = _find_rises(sums[LEFT], borders)
    falls = _find_rises(sums[RIGHT], mirrored)
    return _cut(starts, borders, is_cut, rises, falls)
