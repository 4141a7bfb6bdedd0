"""Kernels of the default model: each feature's likelihood over dispersions and effects.

A sample's latent level is normal around the linear predictor `eta`, and its variance is the
dispersion `phi`. Its count is Poisson with a log link or, when it has a total, binomial with a
logit link. A negative binomial would let one high outlier carry its whole condition with it.
"""

import math

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.core.linear import cholesky, solve_lower, solve_upper

# What `fit_features` keeps for each feature and dispersion.
EVIDENCE, EFFECT, VARIANCE, SKEW, NULL_DROP = range(5)
FIELDS = 5

MAX_STEPS = 60
CONVERGED = 1e-2  # twice the log likelihood that the last step gained
LONGEST_STEP = 1.0  # on the link scale; Newton's method overshoots when it starts far away
RIDGE = 1e-9  # keeps the information invertible when a sample has no weight
MOST_SKEW = 0.9999  # at 1, a shape parameter is infinite
NEGLIGIBLE = 1e-12  # a dispersion's weight, beside the best one's


@jit(internal=True)
def _moments(level: float, total: float) -> tuple[float, float, float]:
    """The mean, the sampling variance, and the share of the total (0 when there is none)."""
    if total == 0.0:
        mean = math.exp(level)
        return mean, mean, 0.0
    share = 1.0 / (1.0 + math.exp(-max(min(level, 30.0), -30.0)))
    return total * share, total * share * (1.0 - share), share


@jit(internal=True)
def _information(design: Float64s, terms: int, weight: Float64s, out: Float64s) -> None:
    for a in range(terms):
        for b in range(a + 1):
            total = 0.0
            for s in range(len(weight)):
                total += weight[s] * design[s, a] * design[s, b]
            out[a, b] = total
    cholesky(out, terms, RIDGE)


@jit(internal=True)
def _maximise(
    y: Float64s,
    totals: Float64s,
    design: Float64s,
    terms: int,
    phi: float,
    state: Float64s,
    work: tuple,
) -> float:
    """Newton's method on the first `terms` and the latent levels. `state` is [eta, latent].

    Returns how far the last of the terms moved.
    """
    matrix, step, weight, own = work
    eta, latent, moved = state[0], state[1], 0.0
    for _ in range(MAX_STEPS):
        gain = 0.0
        for a in range(terms):
            step[a] = 0.0
        for s in range(len(y)):
            mean, variance, _ = _moments(latent[s], totals[s])
            damping = 1.0 / (1.0 + phi * variance)
            weight[s] = variance * damping
            pull = (y[s] - mean) * damping + weight[s] * (latent[s] - eta[s])
            own[s] = phi * pull - (latent[s] - eta[s])  # the latent step if eta stayed
            gain += own[s] * own[s] / (phi * damping)
            for a in range(terms):
                step[a] += pull * design[s, a]
        _information(design, terms, weight, matrix)
        gain += solve_lower(matrix, step, terms)
        solve_upper(matrix, step, terms)
        for s in range(len(y)):
            change = 0.0
            for a in range(terms):
                change += design[s, a] * step[a]
            eta[s] += change
            own[s] += change * (1.0 - phi * weight[s])
            latent[s] += max(min(own[s], LONGEST_STEP), -LONGEST_STEP)
        moved += step[terms - 1]
        if gain < CONVERGED:
            break
    return moved


@jit(internal=True)
def _log_likelihood(y: Float64s, totals: Float64s, phi: float, state: Float64s) -> float:
    """With the latent levels integrated out by Laplace's method, up to a term of the counts."""
    result = 0.0
    for s in range(len(y)):
        eta, latent = state[0, s], state[1, s]
        mean, variance, _ = _moments(latent, totals[s])
        result += y[s] * latent - (latent - eta) * (latent - eta) / (2.0 * phi)
        result -= totals[s] * math.log1p(math.exp(latent)) if totals[s] else mean
        result -= 0.5 * math.log(1.0 + phi * variance)
    return result


@jit(internal=True)
def _curvature(
    totals: Float64s, design: Float64s, phi: float, latent: Float64s, work: tuple
) -> tuple[float, float, float]:
    """Half the log determinant of the information, and the effect's variance and skew."""
    matrix, column, weight, bend = work
    terms = design.shape[1]
    for s in range(len(latent)):
        _, variance, share = _moments(latent[s], totals[s])
        damping = 1.0 / (1.0 + phi * variance)
        weight[s] = variance * damping
        bend[s] = weight[s] * damping * damping * (1.0 - 2.0 * share)
    _information(design, terms, weight, matrix)
    half_determinant = 0.0
    for a in range(terms):
        half_determinant += math.log(matrix[a, a])
        column[a] = 0.0
    column[terms - 1] = 1.0
    variance = solve_lower(matrix, column, terms)
    solve_upper(matrix, column, terms)
    third = 0.0
    for s in range(len(latent)):
        influence = 0.0
        for a in range(terms):
            influence += design[s, a] * column[a]
        third -= bend[s] * influence * influence * influence
    skew = max(min(third / (variance * variance), MOST_SKEW), -MOST_SKEW)
    return half_determinant, variance, skew


@jit
def fit_features(
    counts: Float64s,
    totals: Float64s,
    starts: Float64s,
    design: Float64s,
    dispersions: Float64s,
    fits: Float64s,
) -> None:
    """Fill fits[features, dispersions, FIELDS]. The first three arguments are [features, samples].

    `starts` is each sample's offset plus a first guess at the intercept. EVIDENCE is the likelihood
    with every coefficient integrated out by Laplace's method; NULL_DROP is how far the log
    likelihood falls when the effect is held at zero.
    """
    samples, terms = design.shape
    work = (np.empty((terms, terms)), np.empty(terms), np.empty(samples), np.empty(samples))
    free, null = np.empty((2, samples)), np.empty((2, samples))
    for f in range(len(counts)):
        y, n, effect = counts[f], totals[f], 0.0
        for s in range(samples):
            free[0, s] = null[0, s] = starts[f, s]
            free[1, s] = null[1, s] = math.log(y[s] / (n[s] - y[s]) if n[s] else y[s])
        # From the widest dispersion, where each latent level is close to its own count.
        for d in range(len(dispersions) - 1, -1, -1):
            phi = dispersions[d]
            effect += _maximise(y, n, design, terms, phi, free, work)
            _maximise(y, n, design, terms - 1, phi, null, work)
            half_determinant, variance, skew = _curvature(n, design, phi, free[1], work)
            best = _log_likelihood(y, n, phi, free)
            fits[f, d, EVIDENCE], fits[f, d, EFFECT] = best - half_determinant, effect
            fits[f, d, VARIANCE], fits[f, d, SKEW] = variance, skew
            fits[f, d, NULL_DROP] = max(best - _log_likelihood(y, n, phi, null), 0.0)


@jit(internal=True)
def _drop(distance: float, variance: float, skew: float) -> float:
    """The fall in a log likelihood shaped like the logit of a beta variate, off its peak."""
    share = 0.5 * (1.0 + skew)
    size = 1.0 / (variance * share * (1.0 - share))
    return size * (math.log(1.0 + share * (math.exp(distance) - 1.0)) - share * distance)


@jit
def effect_likelihood(
    fits: Float64s, weights: Float64s, nodes: Float64s, curve: Float64s, null: Float64s
) -> None:
    """Fill curve[features, nodes] and null[features]: the likelihood at each effect, and at zero.

    weights[features, dispersions] is the posterior over dispersions, with the best at 1.
    """
    for f in range(len(fits)):
        for d in range(fits.shape[1]):
            effect, variance, skew = fits[f, d, EFFECT], fits[f, d, VARIANCE], fits[f, d, SKEW]
            height = weights[f, d] / math.sqrt(variance)
            null[f] += height * math.exp(-fits[f, d, NULL_DROP])
            if weights[f, d] < NEGLIGIBLE:
                continue
            # Toward zero, the shape is stretched to meet the exact fit that was made there.
            stretch = (fits[f, d, NULL_DROP] + 1.0) / (_drop(-effect, variance, skew) + 1.0)
            for k in range(nodes.shape[1]):
                distance = nodes[f, k] - effect
                drop = _drop(distance, variance, skew)
                curve[f, k] += height * math.exp(-drop * (stretch if distance * effect < 0 else 1))
