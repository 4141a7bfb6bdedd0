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

MOST_CONTRASTS = 4
FEWEST_FRAGMENTS = 8.0  # of a class; with fewer, its deviations are far from normal
SATURATION = 300.0  # fragments at which a class is as sure as libraries are alike
NOISE_MARGIN = 1.5  # times the variance that the first component of pure noise would have
POWER_STEPS = 12
INDEPENDENT_SHARE = 0.5  # of the classes; neighbours share their errors


class Contrasts(NamedTuple):
    """Only the classes' columns have a weight. Each contrast's weighted mean square is one."""

    deviations: Float64s  # [contrasts, columns], times the weights
    weight: Float64s  # [columns]: adds up to `freedom`
    freedom: float  # the independent observations that a contrast is worth


NO_CONTRASTS = Contrasts(np.empty((0, 0)), np.empty(0), 0.0)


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


@jit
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


def find_contrasts(
    counts: Float32s, pooled: Float64s, class_columns: Int64s, columns: int, segments: int
) -> Contrasts:
    """From the classes' `counts` [classes, samples] and their sums, `pooled`."""
    if counts.shape[1] == 1 or len(rows := np.flatnonzero(pooled >= FEWEST_FRAGMENTS)) < 3:
        return NO_CONTRASTS
    loadings = _principal_deviations(counts, pooled, rows)
    if not len(loadings):
        return NO_CONTRASTS
    fragments = pooled[rows]
    relative = loadings * np.sqrt(1 / fragments + 1 / (SATURATION * counts.shape[1]))
    weight = fragments / (fragments + SATURATION)
    freedom = float(min(INDEPENDENT_SHARE * weight.sum(), segments)) + 1
    weight *= freedom / weight.sum()
    relative /= np.sqrt((weight * relative**2).sum(axis=1, keepdims=True) / freedom)
    contrasts = Contrasts(np.zeros((len(loadings), columns)), np.zeros(columns), freedom)
    contrasts.deviations[:, class_columns[rows]] = weight * relative
    contrasts.weight[class_columns[rows]] = weight
    return contrasts
