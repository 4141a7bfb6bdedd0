"""Stable sorts that run faster than numpy's, or compile faster than numba's."""

import numpy as np

from bayestx.core.arrays import Floats, Int64s, Ints
from bayestx.core.intrinsics import trailing_zeros
from bayestx.core.jit import jit

DIGIT_BITS = 11  # the counts and the ends of all buckets stay in the fastest cache
DIGITS = 1 << DIGIT_BITS


@jit
def radix_sort(values: Int64s, ignored_bits: int) -> None:
    """Sort int64 values in place, as unsigned. Those equal above `ignored_bits` keep their order.

    Bits in which all the values agree cost nothing.
    """
    varying = 0
    for value in values:
        varying |= value ^ values[0]
    varying &= -1 << ignored_bits
    source = values
    target = np.empty_like(values)
    counts = np.empty(DIGITS, np.int64)
    passes = 0
    while varying:
        shift = np.uint64(trailing_zeros(varying))
        varying &= -DIGITS << trailing_zeros(varying)
        for digit in range(DIGITS):
            counts[digit] = 0
        for value in source:
            counts[np.uint64(value) >> shift & np.uint64(DIGITS - 1)] += 1
        total = 0
        for digit in range(DIGITS):
            count = counts[digit]
            counts[digit] = total
            total += count
        for value in source:
            bucket = np.uint64(value) >> shift & np.uint64(DIGITS - 1)
            target[np.uint64(counts[bucket])] = value
            counts[bucket] += 1
        source, target = target, source
        passes += 1
    if passes & 1:
        for at in range(len(values)):
            values[at] = source[at]


def sorted_positions(positions: Int64s) -> Int64s:
    """A sorted copy of values that are not negative.

    On reads' positions numpy's sort is no faster, and on some CPUs several times slower.
    """
    ordered = positions.copy()
    radix_sort(ordered, 0)
    return ordered


def stable_order(keys: Ints) -> Int64s:
    """The stable argsort of fewer than 2**32 integers, each from 0 to 2**32 - 1."""
    pairs = keys.astype(np.int64) << 32
    pairs |= np.arange(len(keys))
    radix_sort(pairs, 32)
    pairs &= 2**32 - 1
    return pairs


@jit(internal=True)
def indices_above(values: Floats, least: float) -> Int64s:
    indices = np.empty(len(values), np.int64)
    size = 0
    for at in range(len(values)):
        indices[size] = at
        size += values[at] > least
    return indices[:size]


@jit(apart=True)
def largest_first(values: Floats, least: float) -> Int64s:
    """The indices of the values above `least`, by falling value. Equal ones keep their order."""
    source = indices_above(values, least)
    size = len(source)
    target = np.empty(size, np.int64)
    width = 1
    while width < size:
        for low in range(0, size, 2 * width):
            middle = min(low + width, size)
            high = min(low + 2 * width, size)
            left = low
            right = middle
            for at in range(low, high):
                from_left = left < middle
                if from_left and right < high:
                    from_left = values[source[left]] >= values[source[right]]
                if from_left:
                    target[at] = source[left]
                    left += 1
                else:
                    target[at] = source[right]
                    right += 1
        source, target = target, source
        width *= 2
    return source
