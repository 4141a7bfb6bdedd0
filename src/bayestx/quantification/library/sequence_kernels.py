"""Kernels for the biases of a fragment's sequence: the bases at its ends, and its GC content."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Float64s, Int64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.quantification.library.position_kernels import (
    FARTHEST_OUTSIDE,
    SHAPES,
    Profile,
    start_weight,
)
from bayestx.quantification.mapping.seeds import WINDOW, bases_at

# Random priming shows from two bases outside a fragment to the eleventh inside (Hansen et al.
# 2010). Overlapping triplets cover these 13, each with a table of factors.
OUTSIDE = 2
CONTEXT = 13
TRIPLETS = 6
GC = 2 * TRIPLETS  # the factor after both ends' triplets
FACTORS = GC + 1
GC_BINS = 25
LEVELS = 64  # of one factor, at most
WINDOW_BASES = 32  # of starts; a junction that an isoform lacks leaves two or more empty


class Windows(NamedTuple):
    """The weight of the fragments that start in each window of each transcript."""

    offsets: Int64s  # [targets + 1]
    weights: Float32s


class Transcripts(NamedTuple):
    origins: Int64s  # among the packed bases
    lengths: Int64s
    length_classes: Bytes


@jit(inline=True, internal=True, allocates=False)
def _context(packed: Bytes, position: int) -> int:
    return bases_at(packed, max(position, 0), CONTEXT)


@jit(allocates=False)
def describe_fragments(packed: Bytes, starts: Int64s, spans: Int64s, levels: Bytes) -> None:
    """Fill levels[fragments, FACTORS]. `starts` are among the packed bases."""
    for row in range(len(starts)):
        start, span = starts[row], spans[row]
        left = _context(packed, start - OUTSIDE)
        right = _context(packed, start + span + OUTSIDE - CONTEXT)
        for i in range(TRIPLETS):
            levels[row, i] = (left >> 4 * i) & 63
            levels[row, TRIPLETS + i] = (right >> 4 * i) & 63
        gc_bases = 0
        for at in range(0, span, WINDOW):
            bases = bases_at(packed, start + at, min(WINDOW, span - at))
            gc_bases += popcount((bases ^ (bases >> 1)) & 0x5555555555555555)
        levels[row, GC] = int(gc_bases * (GC_BINS / (span + 1)))


@jit
def expected_levels(levels: Bytes, offsets: Float64s, factors: Float64s) -> Float64s:
    """How often each level is expected, if one fragment of each group is drawn by its weight.

    levels[groups, size, FACTORS] describe the fragments, and offsets[groups, size] weigh them.
    """
    expected = np.zeros_like(factors)
    weights = np.empty(levels.shape[1])
    for group in range(len(levels)):
        total = 0.0
        for row in range(len(weights)):
            weight = offsets[group, row]
            for factor in range(FACTORS):
                weight *= factors[factor, levels[group, row, factor]]
            weights[row] = weight
            total += weight
        for row in range(len(weights)):
            share = weights[row] / total
            for factor in range(FACTORS):
                expected[factor, levels[group, row, factor]] += share
    return expected


@jit(inline=True, internal=True, allocates=False)
def _end_factor(context: int, factors: Float64s, first: int) -> float:
    factor = 1.0
    for i in range(TRIPLETS):
        factor *= factors[first + i, (context >> 4 * i) & 63]
    return factor


@jit(inline=True, internal=True, allocates=False)
def _position_weight(profile: Profile, start: int, length: int, length_class: int) -> float:
    weight = 0.0
    for shape in range(SHAPES):
        if profile.shares[shape] > 0:
            weight += start_weight(profile, shape, start, length, length_class)
    return weight


@jit
def weigh_windows(
    packed: Bytes,
    transcripts: Transcripts,
    spans: Int64s,
    factors: Float64s,
    profile: Profile,
    windows: Windows,
) -> None:
    """Add each start's weight, by its place and its sequence, to its window.

    The starts take `spans` in turn. One whose fragment hangs over an end has its transcript's mean
    factor, as has every start if there are no `factors`.
    """
    gc_before = np.zeros(transcripts.lengths.max() + 1, np.int32)
    right_factors = np.empty(len(gc_before))
    for row in range(len(transcripts.lengths)):
        origin, length = transcripts.origins[row], transcripts.lengths[row]
        length_class = transcripts.length_classes[row]
        own = windows.weights[windows.offsets[row] : windows.offsets[row + 1]]
        inside = max(length - spans[0] + 1, 0) if len(factors) else 0
        if inside:
            for at in range(length):
                base = bases_at(packed, origin + at, 1)
                gc_before[at + 1] = gc_before[at] + ((base ^ (base >> 1)) & 1)
                right = _context(packed, origin + at + 1 + OUTSIDE - CONTEXT)
                right_factors[at + 1] = _end_factor(right, factors, TRIPLETS)
        biased = plain = 1e-30
        turn = 0
        for start in range(inside):
            turn = turn + 1 if turn + 1 < len(spans) and start + spans[turn + 1] <= length else 0
            span = spans[turn]
            weight = _position_weight(profile, start, length, length_class)
            plain += weight
            gc = int((gc_before[start + span] - gc_before[start]) * (GC_BINS / (span + 1)))
            weight *= _end_factor(_context(packed, origin + start - OUTSIDE), factors, 0)
            weight *= right_factors[start + span] * factors[GC, gc]
            biased += weight
            own[min(start // WINDOW_BASES, len(own) - 1)] += weight
        for start in range(-FARTHEST_OUTSIDE, length):
            if not 0 <= start < inside:
                weight = biased / plain * _position_weight(profile, start, length, length_class)
                own[min(max(start, 0) // WINDOW_BASES, len(own) - 1)] += weight
