"""Size factors that hold when many features change, and all in one direction."""

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.expression.design import Design

ENOUGH_FRAGMENTS = 10  # expected in the shallowest sample; smaller counts' ratios are mostly noise
PRESENT = 0.5  # fragments; a ratio to none is undefined
FEWEST_FEATURES = 10  # below this the typical feature means nothing, and totals are used
MOST_FEATURES = 5000
SHIFTS = np.linspace(-1.0, 1.0, 401)  # searched around the median, in logarithms
# A feature further from the mode than a few standard errors counts the same wherever it is.
CHANGED_DENSITY = 0.1
LEAST_VARIANCE = 1e-3


def log_size_factors(
    counts: Float64s, offsets: Float64s, inflation: Float64s, design: Design
) -> Float64s:
    """For each sample, with mean zero. `counts` and `offsets` are [features, samples].

    Medians of ratios align the replicates. Changes to one side drag a median with them, so each
    condition is then moved until the commonest fold change is none.
    """
    totals = np.log(counts.sum(axis=0))
    totals -= totals.mean()
    counts = counts / inflation[:, None]
    lowest = design.condition_means(counts / np.exp(totals))[:, [design.test, design.reference]]
    covered = lowest.min(axis=1) * np.exp(totals.min()) >= ENOUGH_FRAGMENTS
    usable = np.flatnonzero(covered & (counts.min(axis=1) >= PRESENT))
    if len(usable) < FEWEST_FEATURES:
        return totals
    usable = usable[np.argsort(-lowest[usable].min(axis=1), kind="stable")[:MOST_FEATURES]]
    counts = counts[usable]
    logs = np.log(counts) - offsets[usable]
    factors = totals
    for _ in range(2):
        means = design.condition_means(logs - factors)
        factors = np.median(logs - means[:, design.group], axis=0)
    means = design.condition_means(logs - factors)

    projection = np.linalg.pinv(design.matrix)
    residuals = (logs - factors) @ (np.eye(len(factors)) - design.matrix @ projection)
    spread = (residuals**2).sum(axis=1) / design.residual_freedom
    biological = max(np.median(spread - (1 / counts).mean(axis=1)), LEAST_VARIANCE)
    variance = (biological + 1 / design.condition_means(counts)) / np.bincount(design.group)
    for c in range(len(design.conditions)):
        if c != design.reference:
            change = means[:, c] - means[:, design.reference]
            if c == design.test:
                change = (logs - factors) @ projection[-1]
            shift = _mode(change, variance[:, c] + variance[:, design.reference])
            factors[design.group == c] += shift
    return factors - factors.mean()


def _mode(change: Float64s, variance: Float64s) -> float:
    candidates = np.median(change) + SHIFTS
    squares = np.minimum((change - candidates[:, None]) ** 2 / variance, 100.0)
    unchanged = np.exp(-0.5 * squares) / np.sqrt(2 * np.pi * variance)
    return float(candidates[np.log(unchanged + CHANGED_DENSITY).sum(axis=1).argmax()])
