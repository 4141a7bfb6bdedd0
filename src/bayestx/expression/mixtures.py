"""Mixture priors whose weights are learned from all features, and vary with expression."""

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s

MOST_FEATURES = 20_000  # a few dozen weights are known well enough from this many
FEATURES_PER_KNOT = 250
MOST_KNOTS = 8
# Each knot starts from this many features' worth of the overall weights.
POOLED_FEATURES = 30.0
STEPS = 300


def learn_weights(
    likelihood: Float64s,
    pseudo_counts: Float64s,
    expression: Float64s,
    stratum: Bools | None = None,
) -> Float64s:
    """Each feature's prior weights, given likelihood[features, components].

    In each stratum, the weights are fitted at knots along the ranks of `expression`, and
    interpolated between them.
    """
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
    return nearness @ _maximise(scaled, nearness[used], POOLED_FEATURES * overall)


def _nearness(members: Int64s, features: int) -> Float64s:
    """[features, knots]: how each of the ordered `members` is shared between the knots."""
    count = len(members)
    knots = np.linspace(0, count - 1, np.clip(count // FEATURES_PER_KNOT, 1, MOST_KNOTS))
    nearness = np.zeros((features, len(knots)))
    for k, unit in enumerate(np.eye(len(knots))):
        nearness[members, k] = np.interp(np.arange(count), knots, unit)
    return nearness


def _maximise(likelihood: Float64s, nearness: Float64s, pseudo_counts: Float64s) -> Float64s:
    """weights[knots, components] by expectation maximisation."""
    weights = np.tile(pseudo_counts / pseudo_counts.sum(), (nearness.shape[1], 1))
    for _ in range(STEPS):
        marginal = np.einsum("fk,fk->f", likelihood @ weights.T, nearness)
        weights = weights * ((nearness / marginal[:, None]).T @ likelihood) + pseudo_counts
        weights /= weights.sum(axis=1, keepdims=True)
    return weights
