"""Positional, sequence and GC bias, learned by contrasting fragments with their alternatives.

Each observed fragment is set beside a few of the same length drawn evenly from the same
transcript. Fitting which of them was observed cancels abundance, and separates the biases.
"""

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int64s
from bayestx.core.threads import ordered_map
from bayestx.quantification.inference import bias_kernels as kernels
from bayestx.quantification.inference.bias_kernels import FACTORS, GC, LEVELS, POSITION
from bayestx.quantification.inference.class_kernels import POSITION_BINS
from bayestx.quantification.mapping.targets import Targets

LENGTH_CLASS_EDGES = (800, 1400, 2400, 4000)  # about the fifths of a mammal's expressed mRNA
LENGTH_CLASSES = len(LENGTH_CLASS_EDGES) + 1
GROUP = 4  # an observed fragment and its alternatives
ROUNDS = 12
DAMPING = 0.6  # all factors move at once, and overlapping triplets would overshoot together
PRIOR_FRAGMENTS = 30  # pulls a level that is seldom seen towards no bias
# One deep transcript with a wrong annotation must not teach its shape to all the others.
MAX_FRAGMENTS_PER_TRANSCRIPT = 400
MIN_FRAGMENTS = 5000  # with fewer, the factors would be mostly noise
SPAN_QUANTILES = 6
TASK_BASES = 1 << 21


def length_classes(lengths: Int64s) -> Bytes:
    return np.searchsorted(LENGTH_CLASS_EDGES, lengths).astype(np.uint8)


def fit_bias(
    targets: Targets, owners: Int64s, starts: Int64s, spans: Int64s, random: np.random.Generator
) -> Float64s | None:
    """factors[FACTORS, LEVELS] from fragments inside their targets, if there are enough."""
    chance = MAX_FRAGMENTS_PER_TRANSCRIPT / np.bincount(owners)[owners]
    kept = np.flatnonzero(random.random(len(owners)) < chance)
    if len(kept) < MIN_FRAGMENTS:
        return None
    kept = kept[np.argsort(owners[kept], kind="stable")]
    owners, spans = owners[kept, None], spans[kept, None]
    choices = targets.lengths[owners] - spans + 1
    places = (random.random((len(kept), GROUP)) * choices).astype(np.int64)
    places[:, 0] = starts[kept]
    fragments = np.stack(np.broadcast_arrays(targets.starts[owners] + places, spans), axis=-1)
    levels = np.empty((places.size, FACTORS), np.uint8)
    kernels.describe_fragments(targets.packed, fragments.reshape(-1, 2), levels)
    first_level = length_classes(targets.lengths)[owners] * POSITION_BINS
    levels[:, POSITION] = (first_level + places * POSITION_BINS // choices).ravel()

    observed = np.array([np.bincount(column, minlength=LEVELS) for column in levels[::GROUP].T])
    factors = np.ones((FACTORS, LEVELS))
    for _ in range(ROUNDS):
        expected = np.zeros_like(factors)
        kernels.expected_levels(levels, factors, GROUP, expected)
        step = (observed + PRIOR_FRAGMENTS) / (expected + PRIOR_FRAGMENTS * factors)
        factors[:GC] *= step[:GC] ** DAMPING
        factors[GC:] *= step[GC:]
    by_class = position_factors(factors)
    by_class /= by_class.mean(axis=1, keepdims=True)
    return factors


def position_factors(factors: Float64s) -> Float64s:
    """A view of shape [LENGTH_CLASSES, POSITION_BINS]."""
    return factors[POSITION, : LENGTH_CLASSES * POSITION_BINS].reshape(LENGTH_CLASSES, -1)


def length_corrections(
    targets: Targets, factors: Float64s, density: Float64s, counts: Float64s, threads: int
) -> Float64s:
    """What each effective length is multiplied by. The mean over fragments is one."""
    quantiles = (np.arange(SPAN_QUANTILES) + 0.5) / SPAN_QUANTILES
    spans = np.maximum(np.searchsorted(np.cumsum(density), quantiles), 1)
    table = np.stack([targets.starts, targets.lengths, length_classes(targets.lengths)], axis=1)
    cuts = np.flatnonzero(np.diff(targets.starts // TASK_BASES)) + 1

    def correct(part: Int64s) -> Float64s:
        means, scratch = np.empty(len(part)), np.empty((3, part[:, 1].max() + 1))
        kernels.mean_bias(targets.packed, part, spans, factors, scratch, means)
        return means

    means = np.concatenate(list(ordered_map(correct, np.split(table, cuts), threads)))
    return np.where(targets.lengths >= spans[0], means / np.average(means, weights=counts), 1.0)
