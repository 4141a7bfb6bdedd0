"""Kernels for a fragment's weight by where it lies on its transcript."""

from typing import NamedTuple

from bayestx.core.arrays import Bytes, Float64s, Int64s
from bayestx.core.jit import jit

# What was placed. A mate alone stands for a fragment of the usual span, and has its own tables.
PAIR, LEFT_ALONE, RIGHT_ALONE = range(3)
SHAPES = 3
# Tables by distance from a transcript's end cover these; a negative distance is an overhang.
FARTHEST_OUTSIDE = 512
FARTHEST_INSIDE = 4096
DISTANCES = FARTHEST_OUTSIDE + FARTHEST_INSIDE + 1
POSITION_BINS = 20


class Profile(NamedTuple):
    """A fragment's weight is the product of `start`, `end` and `relative`."""

    start: Float64s  # [SHAPES, DISTANCES]: by the bases between the 5' end and the fragment
    end: Float64s  # [SHAPES, DISTANCES]: by those between the fragment and the 3' end
    relative: Float64s  # [length classes, POSITION_BINS]
    reach: Float64s  # [SHAPES, DISTANCES]: `end` summed over spans, by the bases from the start on
    shares: Float64s  # [SHAPES]: of the library's whole fragments
    usual_span: int


@jit(inline=True, internal=True, allocates=False)
def distance_index(distance: int) -> int:
    return min(max(distance + FARTHEST_OUTSIDE, 0), DISTANCES - 1)


@jit(inline=True, internal=True, allocates=False)
def position_bin(start: int, length: int, usual_span: int) -> int:
    place = int((start + usual_span // 2) * (POSITION_BINS / max(length, 1)))
    return min(max(place, 0), POSITION_BINS - 1)


@jit(inline=True, internal=True, allocates=False)
def start_weight(profile: Profile, shape: int, start: int, length: int, length_class: int) -> float:
    """The weight of all fragments of one shape that start here."""
    return float(
        profile.shares[shape]
        * profile.start[shape, distance_index(start)]
        * profile.reach[shape, distance_index(length - start)]
        * profile.relative[length_class, position_bin(start, length, profile.usual_span)]
    )


@jit(allocates=False)
def sum_weights(profile: Profile, lengths: Int64s, classes: Bytes, totals: Float64s) -> None:
    """Add to `totals` the weight of all fragments of a transcript of each length."""
    for shape in range(SHAPES):
        if profile.shares[shape] > 0:
            for row in range(len(lengths)):
                for start in range(-FARTHEST_OUTSIDE, lengths[row]):
                    totals[row] += start_weight(profile, shape, start, lengths[row], classes[row])


@jit(allocates=False)
def expect_fragments(
    profile: Profile, lengths: Int64s, classes: Bytes, depths: Float64s, out: Profile
) -> None:
    """Add the fragments expected at these depths to out's `start`, `reach` and `relative`."""
    for shape in range(SHAPES):
        if profile.shares[shape] == 0:
            continue
        for row in range(len(lengths)):
            length = lengths[row]
            for start in range(-FARTHEST_OUTSIDE, length):
                expected = depths[row] * start_weight(profile, shape, start, length, classes[row])
                place = position_bin(start, length, profile.usual_span)
                out.start[shape, distance_index(start)] += expected
                out.reach[shape, distance_index(length - start)] += expected
                out.relative[classes[row], place] += expected
