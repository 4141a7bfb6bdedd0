"""The marginal likelihood of a set of candidates, by Newton's method and Laplace's approximation.

Fragments are Poisson, and those of a cell share a gamma-distributed multiplier, which makes
coverage overdispersed while the ratios among the cell's classes stay sharp. With the
multipliers integrated out, the log likelihood is the sum over columns of

    weight * log(base + sum of abundance * evidence)

where a class has its count as weight and noise as base, and a cell has a negative weight.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.special import quick_log

MAX_MEMBERS = 40  # expressed transcripts in one graph; bounds the work of a fit
MAX_ITERATIONS = 30
CONVERGED = 0.03  # nats still to gain; the Newton step is credited, so the error is far smaller
MAX_SHRINK = 0.8  # of an abundance in one step, which keeps it positive
MIN_PRECISION = 0.3  # of a log abundance, which the prior alone confines about this well
HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# Far from the optimum Newton's forecast can be too low, so it is given this much credit.
FORECAST_FACTOR = 2.0


class Mixture(NamedTuple):
    """A pool of candidates for one graph.

    The prior density of log abundance a is (a / (a + floor)) ** steepness: flat above the floor.
    """

    evidence: Array  # float32[candidates, columns]
    ranges: Array  # [candidates, 2]
    weight: Array  # [columns]
    base: Array  # [columns]
    floor: Array  # [candidates]
    steepness: Array  # [candidates]
    cost: Array  # [candidates]: minus the log prior odds of being expressed


class Scratch(NamedTuple):
    mean: Array  # [columns]: base plus the members' share, as of the last fit
    ratio: Array
    curvature: Array
    scaled: Array
    factor: Array  # the Cholesky factor of the precision of log abundances, as of the last fit
    gradient: Array
    step: Array


def new_scratch(columns: int) -> Scratch:
    size = MAX_MEMBERS + 2
    return Scratch(*np.empty((4, columns)), np.empty((size, size)), *np.empty((2, size)))  # type: ignore[call-arg]


@jit(fast=True, internal=True, allocates=False)
def fill_mean(mix: Mixture, mean: Array, members: Array, level: Array, size: int) -> None:
    evidence, base = mix.evidence, mix.base
    for column in range(len(mean)):
        mean[column] = base[column]
    for i in range(size):
        row, abundance = np.uint64(members[i]), level[i]
        for column in range(np.uint64(mix.ranges[row, 0]), np.uint64(mix.ranges[row, 1])):
            mean[column] += abundance * evidence[row, column]


@jit(fast=True, internal=True, allocates=False)
def _objective(mix: Mixture, work: Scratch, members: Array, level: Array, size: int) -> float:
    mean, ratio, curvature, weight = work.mean, work.ratio, work.curvature, mix.weight
    fill_mean(mix, mean, members, level, size)
    value = 0.0
    for i in range(size):
        row, abundance = np.uint64(members[i]), level[i]
        value += mix.steepness[row] * quick_log(abundance / (abundance + mix.floor[row]))
        value += HALF_LOG_TWO_PI - mix.cost[row]
    for column in range(len(mean)):
        inverse = 1.0 / mean[column]
        value += weight[column] * quick_log(mean[column])
        ratio[column] = weight[column] * inverse
        curvature[column] = weight[column] * inverse * inverse
    return value


@jit(fast=True, internal=True, allocates=False)
def _factorise(mix: Mixture, work: Scratch, members: Array, level: Array, size: int) -> bool:
    """Fill the gradient and the Cholesky factor. False if the curvature is not positive."""
    evidence, ranges, factor, scaled = mix.evidence, mix.ranges, work.factor, work.scaled
    ratio, curvature, positive = work.ratio, work.curvature, True
    for i in range(size):
        row, slope = np.uint64(members[i]), 0.0
        for column in range(np.uint64(ranges[row, 0]), np.uint64(ranges[row, 1])):
            slope += ratio[column] * evidence[row, column]
            scaled[column] = curvature[column] * evidence[row, column]
        share = level[i] / (level[i] + mix.floor[row])
        work.gradient[i] = level[i] * slope + mix.steepness[row] * (1.0 - share)
        for j in range(i + 1):
            other, total = np.uint64(members[j]), 0.0
            low, high = max(ranges[row, 0], ranges[other, 0]), min(ranges[row, 1], ranges[other, 1])
            for column in range(np.uint64(low), np.uint64(high)):
                total += scaled[column] * evidence[other, column]
            total *= level[i] * level[j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = total / factor[j, j]
            else:
                total += mix.steepness[row] * (1.0 - share * share)
                positive = positive and total > 0.0
                factor[i, i] = math.sqrt(max(total, MIN_PRECISION))
    return positive


@jit(fast=True, internal=True, allocates=False)
def _newton_step(mix: Mixture, work: Scratch, members: Array, level: Array, size: int) -> float:
    """Fill `work.step` with relative changes of abundance, and return the forecast gain."""
    factor, step, curvature = work.factor, work.step, work.curvature
    for damping in (0.7, 0.5, 0.0, 0.0):
        if _factorise(mix, work, members, level, size):
            break
        # Only the cells' columns curve the wrong way.
        for column in range(len(curvature)):
            curvature[column] = max(curvature[column], damping * curvature[column])
    gain = 0.0
    for i in range(size):
        total = work.gradient[i]
        for k in range(i):
            total -= factor[i, k] * step[k]
        step[i] = total / factor[i, i]
        gain += 0.5 * step[i] * step[i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return gain


@jit(fast=True, allocates=False)
def fit_set(
    mix: Mixture, work: Scratch, members: Array, level: Array, size: int, hopeless: float
) -> float:
    """The log posterior of `members[:size]`, up to a constant. Moves `level` to the mode.

    Returns early, with an estimate, once that is sure to end below `hopeless`.
    """
    value, score = _objective(mix, work, members, level, size), 0.0
    for _ in range(MAX_ITERATIONS):
        gain = _newton_step(mix, work, members, level, size)
        score, stride = value + gain, 1.0
        for i in range(size):
            score -= quick_log(work.factor[i, i])
            if work.step[i] * stride < -MAX_SHRINK:
                stride = -MAX_SHRINK / work.step[i]
        if gain < CONVERGED or score + (FORECAST_FACTOR - 1.0) * gain < hopeless:
            return score
        for i in range(size):
            work.step[i] *= stride * level[i]
            level[i] += work.step[i]
        score -= gain
        for _ in range(4):
            reached = _objective(mix, work, members, level, size)
            if reached > value:
                break
            for i in range(size):
                level[i] -= 0.7 * work.step[i]
                work.step[i] *= 0.3
        if reached <= value:
            return score
        value = reached
    return score


@jit(fast=True, internal=True, allocates=False)
def first_guess(mix: Mixture, mean: Array, row: int) -> float:
    """An abundance for a newcomer to a set whose fit left `mean`, with the others held still."""
    evidence, weight, floor = mix.evidence, mix.weight, mix.floor[row]
    level = 4.0 * floor
    for _ in range(2):
        assigned, expected = mix.steepness[row] / level, mix.steepness[row] / (level + floor)
        for column in range(np.uint64(mix.ranges[row, 0]), np.uint64(mix.ranges[row, 1])):
            part = evidence[np.uint64(row), column]
            pull = weight[column] * part / (mean[column] + level * part)
            assigned += max(pull, 0.0)
            expected += max(-pull, 0.0)
        level *= assigned / expected
    return level
