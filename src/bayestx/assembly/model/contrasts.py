"""How the samples of a locus differ, which says which classes belong to one transcript.

Each sample has its own abundances, but the unevenness of coverage is the same in all. So a class's
share in a sample, over its share in the pool, is free of that unevenness: it is a mean of the
transcripts' relative changes, weighted by how much of the class each gives. Classes that rise and
fall together thus phase an isoform (Shi et al. 2021). The samples' deviations are reduced to their
few principal components, the contrasts, so that the cost does not grow with the samples.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.sorting import indices_above

MOST_CONTRASTS = 4
FEWEST_FRAGMENTS = 8.0  # of a class; with fewer, its deviations are far from normal
FEWEST_CLASSES = 3  # two differ in one way only, which phases nothing
SATURATION = 300.0  # fragments at which a class is as sure as libraries are alike
NOISE_MARGIN = 1.5  # times the variance that the first component of pure noise would have
POWER_STEPS = 12
INDEPENDENT_SHARE = 0.5  # of the classes; neighbours share their errors


class Contrasts(NamedTuple):
    """Only the classes' columns have a weight. Each contrast's weighted mean square is one."""

    deviations: Float64s  # [contrasts, columns], times the weights
    weight: Float64s  # [columns]: adds up to `freedom`
    freedom: float  # the independent observations that a contrast is worth


@jit(internal=True)
def no_contrasts() -> Contrasts:
    return Contrasts(np.empty((0, 0)), np.empty(0), 0.0)


@jit(internal=True)
def _standardise(counts: Float32s, pooled: Float64s, rows: Int64s) -> Float64s:
    """[rows, samples]: each count less its expectation from the pool, in standard deviations."""
    depth = np.zeros(counts.shape[1])
    total = 0.0
    for row in rows:
        total += pooled[row]
        for sample in range(len(depth)):
            depth[sample] += counts[row, sample]
    scores = np.zeros((len(rows), len(depth)))
    for at in range(len(rows)):
        damping = 1 + pooled[rows[at]] / (SATURATION * len(depth))
        for sample in range(len(depth)):
            expected = pooled[rows[at]] * depth[sample] / total
            deviation = counts[rows[at], sample] - expected
            scores[at, sample] = deviation / math.sqrt((expected + 0.1) * damping)
    return scores


@jit(fast=True, internal=True)
def _take_component(scores: Float64s, loadings: Float64s) -> float:
    """Remove the first principal component by power iteration. Returns its sum of squares."""
    direction = np.zeros(scores.shape[1])
    for at in range(len(scores)):
        loadings[at] = 0.0
        for sample in range(len(direction)):
            loadings[at] += scores[at, sample] ** 4
    square = 0.0
    for _ in range(POWER_STEPS):
        length = 1e-300
        for sample in range(len(direction)):
            direction[sample] = 0.0
        for at in range(len(scores)):
            for sample in range(len(direction)):
                direction[sample] += loadings[at] * scores[at, sample]
        for value in direction:
            length += value * value
        for sample in range(len(direction)):
            direction[sample] /= math.sqrt(length)
        square = 0.0
        for at in range(len(scores)):
            loadings[at] = 0.0
            for sample in range(len(direction)):
                loadings[at] += scores[at, sample] * direction[sample]
            square += loadings[at] * loadings[at]
    for at in range(len(scores)):
        for sample in range(len(direction)):
            scores[at, sample] -= loadings[at] * direction[sample]
    return square


@jit(internal=True)
def _principal_deviations(counts: Float32s, pooled: Float64s, rows: Int64s) -> Float64s:
    """[contrasts, rows]: the components that stand above the noise (Marchenko and Pastur 1967)."""
    scores = _standardise(counts, pooled, rows)
    samples = counts.shape[1]
    loadings = np.zeros((min(MOST_CONTRASTS, samples - 1), len(rows)))
    edge = (math.sqrt(len(rows)) + math.sqrt(samples - 1)) ** 2
    for found in range(len(loadings)):
        if _take_component(scores, loadings[found]) < NOISE_MARGIN * edge:
            return loadings[:found]
    return loadings


@jit(internal=True)
def find_contrasts(
    counts: Float32s, pooled: Float64s, class_columns: Int64s, columns: int, segments: int
) -> Contrasts:
    """From the classes' `counts` [classes, samples] and their sums, `pooled`."""
    if counts.shape[1] == 1:
        return no_contrasts()
    rows = indices_above(pooled, FEWEST_FRAGMENTS - 1e-9)
    if len(rows) < FEWEST_CLASSES:
        return no_contrasts()
    relative = _principal_deviations(counts, pooled, rows)
    if not len(relative):
        return no_contrasts()
    total = 0.0
    for row in rows:
        total += pooled[row] / (pooled[row] + SATURATION)
    freedom = min(INDEPENDENT_SHARE * total, float(segments)) + 1
    weight = np.zeros(columns)
    for row in rows:
        weight[class_columns[row]] = pooled[row] / (pooled[row] + SATURATION) * (freedom / total)
    deviations = np.zeros((len(relative), columns))
    for contrast in range(len(relative)):
        square = 0.0
        for at, row in enumerate(rows):
            relative[contrast, at] *= math.sqrt(
                1 / pooled[row] + 1 / (SATURATION * counts.shape[1])
            )
            square += weight[class_columns[row]] * relative[contrast, at] ** 2
        for at, row in enumerate(rows):
            scaled = relative[contrast, at] / math.sqrt(square / freedom)
            deviations[contrast, class_columns[row]] = weight[class_columns[row]] * scaled
    return Contrasts(deviations, weight, freedom)
