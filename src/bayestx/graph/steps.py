"""Where transcripts start and end inside segments.

Coverage ramps up over a fragment's length, but the density of fragments' left ends jumps at the
very base where a transcript starts, as that of right ends falls where one ends.
"""

import math

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.graph.placements import Placements

# Look both near, for strong steps close together, and far, for faint ones.
WINDOWS = (200, 800)
MIN_PIECE = 15  # a shorter piece holds too few fragment ends to have a density of its own
MIN_RATIO = 1.4  # GC and priming bias alone move the density by less
MIN_EVIDENCE = 4.0  # nats; lenient, because a cut only offers an end to the model
# Bias makes counts worth no more than about this many independent fragments.
SATURATION = 150.0


@jit(internal=True, allocates=False)
def _strongest_rise(cumulative: Array, low: int, high: int) -> tuple[int, float]:
    best, best_evidence = -1, MIN_EVIDENCE
    for at in range(low + MIN_PIECE, high - MIN_PIECE + 1):
        if cumulative[at + 1] == cumulative[at]:
            continue
        for window in WINDOWS:
            left, right = min(window, at - low), min(window, high - at)
            before = cumulative[at] - cumulative[at - left]
            after = cumulative[at + right] - cumulative[at]
            if after * left > MIN_RATIO * before * right:
                total = before + after
                density = total / (left + right)
                evidence = after * math.log(after / (right * density))
                if before > 1e-6:
                    evidence += before * math.log(before / (left * density))
                evidence /= 1.0 + total / SATURATION
                if evidence > best_evidence:
                    best, best_evidence = at, evidence
            if left < window and right < window:
                break
    return best, best_evidence


@jit(internal=True)
def _find_rises(cumulative: Array, borders: Array) -> Array:
    """float32[bases + 1]: the evidence for a rise in density at each base; mostly zero.

    `cumulative` [bases + 1] sums fragment ends, and no window crosses one of the `borders`.
    """
    evidence = np.zeros(len(cumulative), np.float32)
    for segment in range(len(borders) - 1):
        low = borders[segment]
        high = end = borders[segment + 1]
        while low < end:
            at, strength = _strongest_rise(cumulative, low, high)
            if at >= 0:
                evidence[at] = strength
                high = at
            else:
                low, high = high, min(high + 1, end)
                while high < end and evidence[high] == 0:
                    high += 1
    return evidence


@jit(internal=True)
def _count_ends(
    starts: Array, borders: Array, offsets: Array, blocks: Array, weight: Array
) -> Array:
    """float64[2, bases + 1]: running sums of left ends from the left, right ends from the right."""
    total = borders[-1]
    sums = np.zeros((2, total + 1))
    for fragment in range(len(weight)):
        first, past = offsets[2 * fragment], offsets[2 * fragment + 2]
        for side in range(2 if past > first else 0):
            position = blocks[past - 1, 1] - 1 if side else blocks[first, 0]
            segment = segment_at(starts, position)
            at = borders[segment] + position - starts[segment]
            if borders[segment] <= at < borders[segment + 1]:
                sums[side, total - at if side else at + 1] += weight[fragment]
    for at in range(total):
        sums[0, at + 1] += sums[0, at]
        sums[1, at + 1] += sums[1, at]
    return sums


@jit
def cut_at_steps(segments: Array, placements: Placements, forced: Array) -> tuple[Array, ...]:
    """The pieces' starts, lengths and step evidence, and each old segment's first piece.

    Segments are also cut at both ends of the `forced` [n, 2] intervals.
    """
    n = len(segments)
    starts, borders, mirrored = np.zeros(n, np.int64), np.zeros(n + 1, np.int64), np.arange(n + 1)
    for segment in range(n):
        starts[segment] = segments[segment, 0]
        borders[segment + 1] = borders[segment] + segments[segment, 1] - segments[segment, 0]
    total, is_cut = borders[n], np.zeros(borders[n] + 1, np.bool_)
    for segment in range(n + 1):
        mirrored[n - segment], is_cut[borders[segment]] = total - borders[segment], True
    for row in range(len(forced)):
        for side in range(2):
            holder = segment_at(starts, forced[row, side] - side)
            is_cut[borders[holder] + forced[row, side] - starts[holder]] = True
    sums = _count_ends(starts, borders, placements.offsets, placements.blocks, placements.weight)
    rises, falls, pieces = _find_rises(sums[0], borders), _find_rises(sums[1], mirrored), 0
    for at in range(total):
        is_cut[at] |= rises[at] + falls[total - at] > 0
        pieces += is_cut[at]
    piece_starts, lengths = np.zeros(pieces, np.int64), np.zeros(pieces, np.int64)
    steps, first_piece, piece = np.zeros((pieces, 2), np.float32), np.zeros(n + 1, np.int64), 0
    for segment in range(n):
        low = borders[segment]
        for at in range(low + 1, borders[segment + 1] + 1):
            if is_cut[at]:
                piece_starts[piece] = starts[segment] + low - borders[segment]
                lengths[piece] = at - low
                steps[piece, 0], steps[piece, 1] = rises[low], falls[total - at]
                piece, low = piece + 1, at
        first_piece[segment + 1] = piece
    return piece_starts, lengths, steps, first_piece


@jit(inline=True, internal=True, allocates=False)
def segment_at(starts: Array, position: int) -> int:
    """The last segment that starts at or before `position`, or the first."""
    low, size = 0, len(starts)
    while size > 1:
        half = size >> 1
        low += half if starts[low + half] <= position else 0
        size -= half
    return low


@jit
def segments_at(starts: Array, positions: Array) -> Array:
    """`segment_at` of each position. Quick where neighbours often lie in the same segment."""
    found, segment, last = np.empty(len(positions), np.int64), 0, len(starts) - 1
    for i in range(len(positions)):
        if not starts[segment] <= positions[i] < starts[min(segment + 1, last)]:
            segment = segment_at(starts, positions[i])
        found[i] = segment
    return found
