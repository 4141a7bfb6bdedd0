"""What all features together say of the samples: how noisy each is, and what they share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bayestx.core.arrays import Float64s
from bayestx.core.linear import least_squares, product
from bayestx.expression.design import Design
from bayestx.expression.levels import Level

MOST_FEATURES = 3000  # the best measured ones
PRIOR_FREEDOM = 4.0  # with which a feature's variance is drawn to the typical one
PRIOR_FEATURES = 30.0  # in which all samples are alike
LEAST_DISPERSION = 1e-3
STEPS = 20
SCALE_RANGE = (0.02, 200.0)
OUTLYING_SCALE = 5.0  # times the variance of its replicates; good real libraries stay below
LARGEST_RESIDUAL = 4.0  # standard deviations; one feature's outlier is no shared factor
# A feature with this inflation, and this many fragments a sample, varies mostly by its ambiguity.
TELLING_INFLATION, TELLING_FRAGMENTS = 5.0, 5.0


class Variation(NamedTuple):
    """`sharing` is the coefficient of variation of the variance along the directions in which the
    samples could differ. It is 0 if the features vary independently, and near 1 if a few hidden
    factors move them all."""

    own_scale: Float64s  # [samples]: biological variance, over the compared samples' median
    scale: Float64s  # [samples]: the same as the model takes it
    sharing: float


def best_measured(level: Level) -> Level:
    best = np.argsort(-level.information(), kind="stable")
    return level.select(best[: min(MOST_FEATURES, -(-len(best) // 2))])


def _sharing(standard: Float64s, maker: Float64s, freedom: int) -> float:
    """From standardised residuals [features, samples]; `maker` projects onto their space."""
    if freedom < 2:
        return 0.0
    standard = product(standard.clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL), maker)
    moments = product(standard.T, standard)
    # The eigenvalues' squared coefficient of variation, less what chance gives (John 1971).
    excess = freedom * np.square(moments).sum() / max(moments.trace() ** 2, 1e-12) - 1
    excess -= 2 * (freedom + 1) / len(standard)
    return float(np.sqrt(max(excess, 0) * 2 * freedom / ((freedom - 1) * (freedom + 2))))


def _pooled(own: Float64s, design: Design) -> Float64s:
    """One scale for each condition, and more for an outlier.

    Replicates that agree unusually well mostly share a batch, so they earn no extra weight.
    """
    scale = np.empty(len(own))
    for group in range(len(design.conditions)):
        members = design.group == group
        usual = np.minimum(own[members], OUTLYING_SCALE * np.median(own[members]))
        scale[members] = usual.mean() * own[members] / usual
    return scale / np.median(scale[design.compared])


def _residual_maker(design: Design) -> Float64s:
    identity = np.eye(len(design.samples))
    return identity - product(design.matrix, least_squares(design.matrix, identity))


def with_replicates_ambiguity(level: Level, design: Design) -> Level:
    """Keep only as much of the draws' inflation as shows between replicates.

    Draws also span what no sample can tell, such as bumps in coverage that all of them have. There
    the estimate is unsure, and yet the same each time. `Level.relative_bias` allows for that part.
    """
    telling = level.inflation > TELLING_INFLATION
    telling &= level.information() * level.inflation > TELLING_FRAGMENTS * len(design.samples)
    if not telling.any():
        return level
    own = level.select(telling)
    logs, counting = replace(own, inflation=np.ones(len(own.counts))).logs()
    squares = np.square(product(logs, _residual_maker(design))).sum(axis=1)
    # Biological variation is counted in, so this errs towards the draws' own figure.
    seen = np.median(squares / (counting.mean(axis=1) * own.inflation))
    seen /= chdtri(design.residual_freedom, 0.5)
    share = min((len(squares) * seen + PRIOR_FEATURES) / (len(squares) + PRIOR_FEATURES), 1.0)
    return replace(level, inflation=1 + share * (level.inflation - 1))


def measure_variation(level: Level, design: Design) -> Variation:
    """Each sample's scale is fitted as in Ritchie et al. (2006), beside the counting noise."""
    logs, counting = best_measured(level).logs()
    samples = len(design.samples)
    freedom = design.residual_freedom
    maker = _residual_maker(design)
    residuals = product(logs, maker)
    free = maker.diagonal() > 1e-6  # a sample alone in its group has no residual
    squares = residuals[:, free] ** 2
    mixing = np.square(maker)[free]
    noise = product(counting, mixing.T)
    scale = np.ones(samples)
    typical = max(np.median((squares - noise).sum(axis=1)) / freedom, LEAST_DISPERSION)
    phi = np.full((len(logs), 1), typical)
    for _ in range(STEPS):
        biological = product(mixing, scale)
        weight = (phi * biological / (phi * biological + noise)) ** 2 * freedom / free.sum()
        own = (weight * (squares - noise) / biological).sum(axis=1, keepdims=True)
        phi = np.maximum(own, 0) + PRIOR_FREEDOM * typical
        phi /= weight.sum(axis=1, keepdims=True) + PRIOR_FREEDOM
        expected = phi * biological + noise
        seen = product((phi * squares / expected**2).sum(axis=0), mixing)
        due = product((phi / expected).sum(axis=0), mixing)
        scale = (scale * seen + PRIOR_FEATURES) / (due + PRIOR_FEATURES)
        scale = (scale / np.median(scale[design.compared])).clip(*SCALE_RANGE)
    spread = np.sqrt(phi + counting.mean(axis=1, keepdims=True))
    return Variation(scale, _pooled(scale, design), _sharing(residuals / spread, maker, freedom))
