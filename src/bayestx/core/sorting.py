"""Sorts that run faster than numpy's on millions of integers, or compile faster than numba's."""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import trailing_zeros
from bayestx.core.jit import jit

DIGIT_BITS = 11  # the counts and the ends of all buckets stay in the fastest cache
DIGITS = 1 << DIGIT_BITS


@jit
def radix_sort(values: Array, ignored_bits: int) -> None:
    """Sort int64 values in place, as unsigned. Those equal above `ignored_bits` keep their order.

    Bits in which all the values agree cost nothing.
    """
    varying = 0
    for value in values:
        varying |= value ^ values[0]
    varying &= -1 << ignored_bits
    source, target, counts = values, np.empty_like(values), np.empty(DIGITS, np.int64)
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
            total, counts[digit] = total + counts[digit], total
        for value in source:
            bucket = np.uint64(value) >> shift & np.uint64(DIGITS - 1)
            target[np.uint64(counts[bucket])] = value
            counts[bucket] += 1
        source, target, passes = target, source, passes + 1
    for at in range(len(values) if passes & 1 else 0):
        values[at] = source[at]


def ascending(values: Array) -> Array:
    """A sorted copy of non-negative integers."""
    copy = np.array(values, np.int64, order="C")
    radix_sort(copy, 0)
    return copy


def stable_order(keys: Array) -> Array:
    """The stable argsort of fewer than 2**32 integers, each from 0 to 2**32 - 1."""
    pairs = keys.astype(np.int64) << 32
    pairs |= np.arange(len(keys))
    radix_sort(pairs, 32)
    pairs &= 2**32 - 1
    return pairs


@jit
def largest_first(values: Array, least: float) -> Array:
    """The indices of the values above `least`, by falling value. Equal ones keep their order."""
    source, target, size = np.zeros(len(values), np.int64), np.zeros(len(values), np.int64), 0
    for at in range(len(values)):
        source[size] = at
        size += values[at] > least
    width = 1
    while width < size:
        for low in range(0, size, 2 * width):
            middle, high = min(low + width, size), min(low + 2 * width, size)
            left, right = low, middle
            for at in range(low, high):
                both = left < middle and right < high
                if values[source[left]] >= values[source[right]] if both else left < middle:
                    target[at], left = source[left], left + 1
                else:
                    target[at], right = source[right], right + 1
        source, target, width = target, source, 2 * width
    return source[:size]
