"""Kernels for the biases of a fragment: the bases at its ends, its GC content and its position."""

from bayestx.core.arrays import Bytes, Float64s, Int64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.quantification.inference.class_kernels import POSITION_BINS
from bayestx.quantification.mapping.seeds import WINDOW, bases_at

# Random priming shows from two bases outside a fragment to the eleventh inside (Hansen et al.
# 2010). Overlapping triplets cover these 13, each with a table of factors.
OUTSIDE, CONTEXT, TRIPLETS = 2, 13, 6
GC_BINS = 25
GC, POSITION, FACTORS = 2 * TRIPLETS, 2 * TRIPLETS + 1, 2 * TRIPLETS + 2
LEVELS = 128  # of one factor, at most


@jit(inline=True, internal=True, allocates=False)
def _context(packed: Bytes, position: int) -> int:
    return bases_at(packed, max(position, 0), CONTEXT)


@jit(allocates=False)
def describe_fragments(packed: Bytes, fragments: Int64s, levels: Bytes) -> None:
    """Fill levels[n, FACTORS] but for POSITION, from fragments[n, 2] of first base and span."""
    for row in range(len(fragments)):
        start, span = fragments[row, 0], fragments[row, 1]
        left = _context(packed, start - OUTSIDE)
        right = _context(packed, start + span + OUTSIDE - CONTEXT)
        for i in range(TRIPLETS):
            levels[row, i] = (left >> 4 * i) & 63
            levels[row, TRIPLETS + i] = (right >> 4 * i) & 63
        strong = 0
        for at in range(0, span, WINDOW):
            bases = bases_at(packed, start + at, min(WINDOW, span - at))
            strong += popcount((bases ^ (bases >> 1)) & 0x5555555555555555)
        levels[row, GC] = int(strong * (GC_BINS / (span + 1)))


@jit(allocates=False)
def expected_levels(levels: Bytes, factors: Float64s, group: int, expected: Float64s) -> None:
    """How often each level is expected, if one of every `group` rows is drawn by its factors."""
    for first in range(0, len(levels), group):
        total = 0.0
        for sweep in range(2):
            for row in range(first, first + group):
                weight = 1.0
                for factor in range(FACTORS):
                    weight *= factors[factor, levels[row, factor]]
                if sweep == 0:
                    total += weight
                else:
                    for factor in range(FACTORS):
                        expected[factor, levels[row, factor]] += weight / total


@jit(fast=True, allocates=False)
def mean_bias(
    packed: Bytes,
    transcripts: Int64s,
    spans: Int64s,
    factors: Float64s,
    scratch: Float64s,
    out: Float64s,
) -> None:
    """The mean factor over the fragments of transcripts[n, 3]: first base, length, length class.

    Each start is tried with every one of `spans`. scratch is [3, longest + 1].
    """
    lefts, rights, strong = scratch[0], scratch[1], scratch[2]
    for row in range(len(transcripts)):
        origin, length = transcripts[row, 0], transcripts[row, 1]
        strong[0] = 0.0
        for at in range(length):
            left = _context(packed, origin + at - OUTSIDE)
            right = _context(packed, origin + at + 1 + OUTSIDE - CONTEXT)
            a = b = 1.0
            for i in range(TRIPLETS):
                a *= factors[i, (left >> 4 * i) & 63]
                b *= factors[TRIPLETS + i, (right >> 4 * i) & 63]
            base = bases_at(packed, origin + at, 1)
            lefts[at], rights[at], strong[at + 1] = a, b, strong[at] + ((base ^ (base >> 1)) & 1)
        total, places = 0.0, 0
        for span in spans:
            starts = length - span + 1
            if starts <= 0:
                continue
            gc_scale = GC_BINS / (span + 1)
            for place in range(POSITION_BINS):
                part = 0.0
                for at in range(
                    starts * place // POSITION_BINS, starts * (place + 1) // POSITION_BINS
                ):
                    gc = int((strong[at + span] - strong[at]) * gc_scale)
                    part += lefts[at] * rights[at + span - 1] * factors[GC, gc]
                total += part * factors[POSITION, transcripts[row, 2] * POSITION_BINS + place]
            places += starts
        out[row] = total / places if places else 1.0
