"""The marginal likelihood of a set of candidates, by Newton's method and Laplace's approximation.

Fragments are Poisson, and those of a cell share a gamma-distributed multiplier, which makes
coverage overdispersed while the ratios among the cell's classes stay sharp. With the
multipliers integrated out, the log likelihood is the sum over columns of

    weight * log(base + sum of abundance * evidence)

where a class has its count as weight and noise as base, and a cell has a negative weight.

Indices are cast to unsigned here: the check for negative ones stops a loop from vectorising.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.contrasts import MOST_CONTRASTS, Contrasts
from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import cholesky, factor_row, solve_lower, solve_upper
from bayestx.core.special import quick_log

MAX_ITERATIONS = 30
CONVERGED = 0.03  # nats still to gain; the Newton step is credited, so the error is far smaller
MAX_SHRINK = 0.8  # of an abundance in one step, which keeps it positive
MIN_PRECISION = 0.3  # of a log abundance, which the prior alone confines about this well
HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# Far from the optimum Newton's forecast can be too low, so it is given this much credit. A step
# cannot more than double an abundance, so the credit grows as one comes near that.
FORECAST_FACTOR = 2.0
LARGEST_RISE = 0.8
DAMPINGS = (0.7, 0.5, 0.0, 0.0)  # applied in turn to the cells' curvature, until a step exists
MAX_BACKTRACKS = 4
USUAL_OCCAM = 1.0  # nats that integrating out an abundance costs, for a set that is not fitted
# In a contrast between samples, over its variance: that which no set explains, and the same over
# that of a transcript's own change.
UNEXPLAINED_CONTRAST = 0.03
CONTRAST_RIDGE = 0.05
CONTRAST_DRIFT = 3.0  # nats by which the contrasts' evidence may rise as the abundances settle


class Mixture(NamedTuple):
    """A pool of candidates for one graph.

    The prior density of log abundance a is (a / (a + floor)) ** steepness: flat above the floor.
    """

    evidence: Float32s  # [candidates, columns]
    ranges: Int64s  # [candidates, 2]: the columns outside which the evidence is zero
    weight: Float64s  # [columns]
    base: Float64s  # [columns]
    floor: Float64s  # [candidates]
    steepness: Float64s  # [candidates]
    cost: Float64s  # [candidates]: minus the log prior odds of being expressed
    contrasts: Contrasts


class Workspace(NamedTuple):
    """As the last fit left it."""

    mean: Float64s  # [columns]: base plus the members' share
    slope: Float64s  # [columns]: the log likelihood's derivative in the mean
    curvature: Float32s  # [columns]: minus its second derivative
    scaled: Float32s  # [columns]: the curvature times one member's evidence
    factor: Float64s  # [members, members]: Cholesky's, of the precision of log abundances
    step: Float64s  # [members]: first the gradient, then Newton's step
    gram: Float64s  # [members, members]: as `factor`, for the contrasts
    projections: Float64s  # [contrasts, members]


@jit(internal=True)
def new_workspace(columns: int, members: int) -> Workspace:
    return Workspace(
        np.empty(columns),
        np.empty(columns),
        np.empty(columns, np.float32),
        np.empty(columns, np.float32),
        np.empty((members, members)),
        np.empty(members),
        np.empty((members, members)),
        np.empty((MOST_CONTRASTS, members)),
    )


@jit(fast=True, internal=True, allocates=False)
def fill_mean(mix: Mixture, mean: Float64s, members: Int64s, abundance: Float64s) -> None:
    for column in range(len(mean)):
        mean[column] = mix.base[column]
    for i in range(len(members)):
        row = np.uint64(members[i])
        own = abundance[i]
        for column in range(np.uint64(mix.ranges[row, 0]), np.uint64(mix.ranges[row, 1])):
            mean[column] += own * mix.evidence[row, column]


@jit(fast=True, internal=True, allocates=False)
def _log_density(mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s) -> float:
    """Of the set and its log abundances. Also fills the columns' mean, slope and curvature."""
    fill_mean(mix, work.mean, members, abundance)
    value = 0.0
    for i in range(len(members)):
        row = np.uint64(members[i])
        value += mix.steepness[row] * quick_log(abundance[i] / (abundance[i] + mix.floor[row]))
        value += HALF_LOG_TWO_PI - mix.cost[row]
    for column in range(len(work.mean)):
        inverse = 1.0 / work.mean[column]
        value += mix.weight[column] * quick_log(work.mean[column])
        work.slope[column] = mix.weight[column] * inverse
        work.curvature[column] = mix.weight[column] * inverse * inverse
    return value


@jit(inline=True, fast=True, internal=True, allocates=False)
def _fill_overlaps(
    mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s, i: int, matrix: Float64s
) -> None:
    """matrix[i, : i + 1]: the sums of `work.scaled`, which is filled for member i, times each
    member's evidence and both abundances. Four at once share their loads."""
    ranges, evidence = mix.ranges, mix.evidence
    own = np.uint64(members[i])
    for j in range(0, i + 1, 4):
        a, b = np.uint64(members[j]), np.uint64(members[min(j + 1, i)])
        c, d = np.uint64(members[min(j + 2, i)]), np.uint64(members[min(j + 3, i)])
        low = max(ranges[own, 0], min(ranges[a, 0], ranges[b, 0], ranges[c, 0], ranges[d, 0]))
        high = min(ranges[own, 1], max(ranges[a, 1], ranges[b, 1], ranges[c, 1], ranges[d, 1]))
        with_a = with_b = with_c = with_d = np.float32(0.0)
        for column in range(np.uint64(low), np.uint64(high)):
            with_a += work.scaled[column] * evidence[a, column]
            with_b += work.scaled[column] * evidence[b, column]
            with_c += work.scaled[column] * evidence[c, column]
            with_d += work.scaled[column] * evidence[d, column]
        matrix[i, min(j + 3, i)] = with_d
        matrix[i, min(j + 2, i)] = with_c
        matrix[i, min(j + 1, i)] = with_b
        matrix[i, j] = with_a
    for j in range(i + 1):
        matrix[i, j] *= abundance[i] * abundance[j]


@jit(inline=True, fast=True, internal=True, allocates=False)
def _factorise(mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s) -> bool:
    """Fill the gradient and the Cholesky factor. False if the curvature is not positive."""
    positive = True
    for i in range(len(members)):
        row = np.uint64(members[i])
        slope = 0.0
        for column in range(np.uint64(mix.ranges[row, 0]), np.uint64(mix.ranges[row, 1])):
            slope += work.slope[column] * mix.evidence[row, column]
            work.scaled[column] = work.curvature[column] * mix.evidence[row, column]
        share = abundance[i] / (abundance[i] + mix.floor[row])
        work.step[i] = abundance[i] * slope + mix.steepness[row] * (1.0 - share)
        _fill_overlaps(mix, work, members, abundance, i, work.factor)
        pivot = factor_row(work.factor, i) + mix.steepness[row] * (1.0 - share * share)
        positive = positive and pivot > 0.0
        work.factor[i, i] = math.sqrt(max(pivot, MIN_PRECISION))
    return positive


@jit(inline=True, fast=True, internal=True, allocates=False)
def _newton_step(mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s) -> float:
    """Fill `work.step` with relative changes of abundance, and return the forecast gain."""
    for damping in DAMPINGS:
        if _factorise(mix, work, members, abundance):
            break
        # Only the cells' columns curve the wrong way.
        for column in range(len(work.curvature)):
            work.curvature[column] = max(work.curvature[column], damping * work.curvature[column])
    gain = 0.5 * solve_lower(work.factor, work.step, len(members))
    solve_upper(work.factor, work.step, len(members))
    return gain


@jit(fast=True, internal=True, allocates=False)
def _contrast_evidence(
    mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s
) -> float:
    """The log evidence of the contrasts, each a ridge regression on the members' shares of the
    classes, with an unknown variance. `work.mean` must be that of these abundances."""
    deviations, weight, freedom = mix.contrasts
    for i in range(len(members)):
        row = np.uint64(members[i])
        low, high = np.uint64(mix.ranges[row, 0]), np.uint64(mix.ranges[row, 1])
        for column in range(low, high):
            work.scaled[column] = mix.evidence[row, column] / work.mean[column]
        for contrast in range(len(deviations)):
            total = 0.0
            for column in range(low, high):
                total += work.scaled[column] * deviations[contrast, column]
            work.projections[contrast, i] = total * abundance[i]
        for column in range(low, high):
            work.scaled[column] *= weight[column] / work.mean[column]
        _fill_overlaps(mix, work, members, abundance, i, work.gram)
        work.gram[i, i] += CONTRAST_RIDGE
    cholesky(work.gram, len(members), CONTRAST_RIDGE)
    evidence = 0.0
    for contrast in range(len(deviations)):
        explained = solve_lower(work.gram, work.projections[contrast], len(members)) / freedom
        evidence -= 0.5 * freedom * quick_log(max(1 - explained, 0.0) + UNEXPLAINED_CONTRAST)
        for i in range(len(members)):
            evidence -= 0.5 * quick_log(work.gram[i, i] * work.gram[i, i] / CONTRAST_RIDGE)
    return evidence


@jit(inline=True, fast=True, internal=True, allocates=False)
def _fit_pool(
    mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s, value: float, cutoff: float
) -> float:
    """Newton's method on the samples' sum, from a start at which `_log_density` gave `value`."""
    score = 0.0
    for _ in range(MAX_ITERATIONS):
        gain = _newton_step(mix, work, members, abundance)
        score = value + gain
        stride = 1.0
        rise = 0.0
        for i in range(len(members)):
            score -= quick_log(work.factor[i, i])
            rise = max(rise, min(work.step[i], LARGEST_RISE))
            if work.step[i] * stride < -MAX_SHRINK:
                stride = -MAX_SHRINK / work.step[i]
        if gain < CONVERGED or score + (FORECAST_FACTOR / (1 - rise) - 1.0) * gain < cutoff:
            return score
        for i in range(len(members)):
            work.step[i] *= stride * abundance[i]
            abundance[i] += work.step[i]
        score -= gain
        for _ in range(MAX_BACKTRACKS):
            reached = _log_density(mix, work, members, abundance)
            if reached > value:
                break
            for i in range(len(members)):
                abundance[i] -= 0.7 * work.step[i]
                work.step[i] *= 0.3
        if reached <= value:
            return score
        value = reached
    return score


@jit(fast=True, internal=True, allocates=False, apart=True)
def fit_set(
    mix: Mixture, work: Workspace, members: Int64s, abundance: Float64s, cutoff: float, reach: float
) -> float:
    """The log posterior of the set `members`, up to a constant. Moves `abundance` to the mode.

    Returns early, with an estimate, once that is sure to end below `cutoff`; and at once if
    it starts further below than `reach`, the most that the caller expects a fit to gain.
    """
    value = _log_density(mix, work, members, abundance)
    of_samples = 0.0
    pool_cutoff = cutoff
    if len(mix.contrasts.deviations):
        of_samples = _contrast_evidence(mix, work, members, abundance)
        pool_cutoff = cutoff - of_samples - CONTRAST_DRIFT
    start = value - USUAL_OCCAM * len(members)
    if start + reach < pool_cutoff:
        return start + of_samples
    score = _fit_pool(mix, work, members, abundance, value, pool_cutoff)
    if len(mix.contrasts.deviations) and score > pool_cutoff:
        of_samples = _contrast_evidence(mix, work, members, abundance)
    return score + of_samples


@jit(fast=True, internal=True, allocates=False)
def first_guess(mix: Mixture, mean: Float64s, row: int) -> float:
    """An abundance for a newcomer to a set whose fit left `mean`, with the others held still."""
    abundance = 4.0 * mix.floor[row]
    for _ in range(2):
        assigned = mix.steepness[row] / abundance
        expected = mix.steepness[row] / (abundance + mix.floor[row])
        for column in range(np.uint64(mix.ranges[row, 0]), np.uint64(mix.ranges[row, 1])):
            part = mix.evidence[np.uint64(row), column]
            pull = mix.weight[column] * part / (mean[column] + abundance * part)
            assigned += max(pull, 0.0)
            expected += max(-pull, 0.0)
        abundance *= assigned / expected
    return abundance
