"""Mixture priors whose weights are learned from all features, and vary with expression."""

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import product

MOST_FEATURES = 20_000  # a few dozen weights are known well enough from this many
FEATURES_PER_KNOT = 250
MOST_KNOTS = 8
# Each knot starts from this many features' worth of the overall weights.
POOLED_FEATURES = 30.0
STEPS = 300


def learn_weights(
    likelihood: Float64s,
    pseudo_counts: Float64s,
    expression: Float64s | None,
    stratum: Bools | None = None,
) -> Float64s:
    """Each feature's prior weights, given likelihood[features, components].

    In each stratum, the weights are fitted at knots along the ranks of `expression`, and
    interpolated between them.
    """
    if expression is None:
        scaled = likelihood / likelihood.max(axis=1, keepdims=True)
        return _maximise(scaled, np.ones((len(scaled), 1)), pseudo_counts)
    order = np.argsort(expression, kind="stable")
    strata = (
        [order] if stratum is None else [order[stratum[order] == s] for s in np.unique(stratum)]
    )
    nearness = np.hstack([_nearness(members, len(order)) for members in strata])
    used = order[:: -(-len(order) // MOST_FEATURES)]
    scaled = likelihood[used] / likelihood[used].max(axis=1, keepdims=True)
    overall = _maximise(scaled, np.ones((len(used), 1)), pseudo_counts)[0]
    if nearness.shape[1] == 1:
        return nearness * overall
    return product(nearness, _maximise(scaled, nearness[used], POOLED_FEATURES * overall))


def _nearness(members: Int64s, features: int) -> Float64s:
    """[features, knots]: how each of the ordered `members` is shared between the knots."""
    count = len(members)
    knots = np.linspace(0, count - 1, np.clip(count // FEATURES_PER_KNOT, 1, MOST_KNOTS))
    nearness = np.zeros((features, len(knots)))
    for k, unit in enumerate(np.eye(len(knots))):
        nearness[members, k] = np.interp(np.arange(count), knots, unit)
    return nearness


@jit(allocates=False)
def _add_shares(
    likelihood: Float64s, nearness: Float64s, weights: Float64s, shares: Float64s
) -> None:
    """Add to shares[knots, components] each one's gradient of the log likelihood."""
    for feature in range(len(likelihood)):
        marginal = 0.0
        for knot in range(len(weights)):
            if nearness[feature, knot]:
                for k in range(weights.shape[1]):
                    marginal += nearness[feature, knot] * weights[knot, k] * likelihood[feature, k]
        for knot in range(len(weights)):
            if nearness[feature, knot]:
                pull = nearness[feature, knot] / marginal
                for k in range(weights.shape[1]):
                    shares[knot, k] += pull * likelihood[feature, k]


def _maximise(likelihood: Float64s, nearness: Float64s, pseudo_counts: Float64s) -> Float64s:
    """weights[knots, components] by expectation maximisation."""
    weights = np.tile(pseudo_counts / pseudo_counts.sum(), (nearness.shape[1], 1))
    likelihood, nearness = np.ascontiguousarray(likelihood), np.ascontiguousarray(nearness)
    for _ in range(STEPS):
        shares = np.zeros(weights.shape)
        _add_shares(likelihood, nearness, weights, shares)
        weights = weights * shares + pseudo_counts
        weights /= weights.sum(axis=1, keepdims=True)
    return weights
