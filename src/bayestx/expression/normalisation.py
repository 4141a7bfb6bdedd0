"""Size factors that hold when many features change in one direction, or a library has failed."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s
from bayestx.core.linear import least_squares, product
from bayestx.expression.design import Design

ENOUGH_FRAGMENTS = 10  # expected in the shallowest sample; smaller counts' ratios are mostly noise
PRESENT = 0.5  # fragments; a ratio to none is undefined
FEWEST_FEATURES = 10  # below this the typical feature means nothing, and totals are used
MOST_FEATURES = 5000
# A library with this share of the usual number of well-covered features would leave few for all.
SPARSE_SHARE = 0.2
SHIFTS = np.linspace(-1.0, 1.0, 401)  # searched around the median, in logarithms
# A feature further from the mode than a few standard errors counts the same wherever it is.
CHANGED_DENSITY = 0.1
LEAST_VARIANCE = 1e-3
# In a sparse library, a feature with this many times its expected count and a few more has changed.
RISEN_FOLD, RISEN_FRAGMENTS = 4.0, 10.0


class SizeFactors(NamedTuple):
    """`logs` has mean zero. `sparse` marks the libraries that had no say in the others' factors."""

    logs: Float64s
    sparse: Bools
    from_totals: bool


def size_factors(
    counts: Float64s, offsets: Float64s, inflation: Float64s, design: Design
) -> SizeFactors:
    """`counts` and `offsets` are [features, samples].

    Medians of ratios (Anders and Huber 2010) align the replicates. Changes to one side drag a
    median with them, so each condition is then moved until the commonest fold change is none.
    """
    totals = np.log(counts.sum(axis=0))
    totals -= totals.mean()
    counts = counts / inflation[:, None]
    breadth = (counts >= ENOUGH_FRAGMENTS).sum(axis=0)
    sparse = breadth < SPARSE_SHARE * np.quantile(breadth, 0.75, method="lower")
    filled = _stand_ins(counts / np.exp(totals), sparse, design)
    lowest = design.condition_means(filled)[:, design.sides].min(axis=1)
    covered = lowest * np.exp(totals[~sparse].min()) >= ENOUGH_FRAGMENTS
    usable = np.flatnonzero(covered & (counts[:, ~sparse].min(axis=1) >= PRESENT))
    if len(usable) < FEWEST_FEATURES:
        return SizeFactors(totals, sparse, True)
    usable = usable[np.argsort(-lowest[usable], kind="stable")[:MOST_FEATURES]]

    depths = np.where(sparse, totals[~sparse].mean(), totals)
    fragments = filled[usable] * np.exp(depths)
    logs = np.log(fragments) - _stand_ins(offsets[usable], sparse, design)
    factors = _align(logs, fragments, depths, design)
    for s in np.flatnonzero(sparse):
        expected = np.exp(logs[:, s] - factors[s] + offsets[usable, s])
        factors[s] = _log_ratio(counts[usable, s], expected)
    return SizeFactors(factors - factors.mean(), sparse, False)


def _stand_ins(values: Float64s, sparse: Bools, design: Design) -> Float64s:
    """[features, samples], with each sparse library's replaced by its replicates' mean."""
    values = values.copy()
    for s in np.flatnonzero(sparse):
        replicates = ~sparse & (design.group == design.group[s])
        values[:, s] = values[:, replicates if replicates.any() else ~sparse].mean(axis=1)
    return values


def _align(logs: Float64s, fragments: Float64s, factors: Float64s, design: Design) -> Float64s:
    for _ in range(2):
        means = design.condition_means(logs - factors)
        factors = np.median(logs - means[:, design.group], axis=0)
    means = design.condition_means(logs - factors)

    projection = least_squares(design.matrix, np.eye(len(factors)))
    residuals = logs - factors - product(product(logs - factors, projection.T), design.matrix.T)
    spread = (residuals**2).sum(axis=1) / design.residual_freedom
    biological = max(np.median(spread - (1 / fragments).mean(axis=1)), LEAST_VARIANCE)
    variance = (biological + 1 / design.condition_means(fragments)) / np.bincount(design.group)
    for c in range(len(design.conditions)):
        if c != design.reference:
            change = means[:, c] - means[:, design.reference]
            shift = _mode(change, variance[:, c] + variance[:, design.reference])
            factors[design.group == c] += shift
    if design.tested == 1:  # covariates and interactions make it differ from a change of means
        effect = product(logs - factors, projection[-1])
        error = product(biological + 1 / fragments, projection[-1] ** 2)
        factors += _mode(effect, error) * design.matrix[:, -1]
    return factors


def _mode(change: Float64s, variance: Float64s) -> float:
    candidates = np.median(change) + SHIFTS
    squares = np.minimum((change - candidates[:, None]) ** 2 / variance, 100.0)
    unchanged = np.exp(-0.5 * squares) / np.sqrt(2 * np.pi * variance)
    return float(candidates[np.log(unchanged + CHANGED_DENSITY).sum(axis=1).argmax()])


def _log_ratio(counts: Float64s, expected: Float64s) -> float:
    """Of the sums, as most counts are too small for ratios of their own."""
    kept = expected <= np.quantile(expected, 0.99)  # the largest would decide alone
    for _ in range(3):
        ratio = (counts[kept].sum() + PRESENT) / expected[kept].sum()
        kept &= counts <= RISEN_FOLD * ratio * expected + RISEN_FRAGMENTS
    return float(np.log(ratio))
