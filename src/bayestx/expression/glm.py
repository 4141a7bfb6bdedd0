"""Kernels of the default model: each feature's likelihood over dispersions and effects.

A sample's `latent` level is normal around the linear predictor `eta`. Its variance is the feature's
dispersion `phi` times the sample's `scale`. Its count is Poisson with a log link or, when it has a
total, binomial with a logit link. A negative binomial would let one high outlier carry its whole
condition with it. docs/methods/expression.md has the equations.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.core.linear import cholesky, solve_lower, solve_upper

MAX_STEPS = 60
CONVERGED = 1e-2  # twice the log likelihood that the last step gained
LONGEST_STEP = 1.0  # on the link scale; Newton's method overshoots when it starts far away
RIDGE = 1e-9  # keeps the information invertible when a sample has no weight
MOST_SKEW = 0.9999  # at 1, a shape parameter is infinite
NEGLIGIBLE = 1e-5  # a dispersion's weight, beside the best one's


class Counts(NamedTuple):
    """Each float64[features, samples]. `totals` is 0 for Poisson counts.

    `starts` is each sample's offset plus a first guess at the intercept.
    """

    counts: Float64s
    totals: Float64s
    starts: Float64s


class Fits(NamedTuple):
    """Each float64[features, dispersions].

    `evidence` is the log likelihood with every coefficient integrated out by Laplace's method.
    `effect` is the tested coefficient or, if there are several, the range of them and zero.
    `variance` and `skew` describe the last one's likelihood. `null_drop` is how far the log
    likelihood falls when the tested coefficients are held at zero.
    """

    evidence: Float64s
    effect: Float64s
    variance: Float64s
    skew: Float64s
    null_drop: Float64s

    def widened(self, factor: Float64s) -> "Fits":
        """With each effect's variance multiplied."""
        return self._replace(variance=self.variance * factor, null_drop=self.null_drop / factor)


class _Feature(NamedTuple):
    """Each float64[samples]. `spread` is the latent level's variance."""

    counts: Float64s
    totals: Float64s
    spread: Float64s


class _State(NamedTuple):
    """`eta` and `latent` are float64[samples]; `beta` is float64[terms], relative to the start."""

    eta: Float64s
    latent: Float64s
    beta: Float64s


class _Scratch(NamedTuple):
    factor: Float64s  # [terms, terms]
    by_term: Float64s
    weight: Float64s  # [samples]
    by_sample: Float64s


@jit(internal=True)
def _moments(level: float, total: float) -> tuple[float, float, float]:
    """The mean, the sampling variance, and the share of the total (0 when there is none)."""
    if total == 0.0:
        mean = math.exp(level)
        return mean, mean, 0.0
    share = 1.0 / (1.0 + math.exp(-max(min(level, 30.0), -30.0)))
    return total * share, total * share * (1.0 - share), share


@jit(internal=True)
def _solve_information(design: Float64s, terms: int, scratch: _Scratch) -> float:
    """Solve (X' weight X) x = `by_term` in place, and return `by_term`' x."""
    factor, vector, weight, _ = scratch
    for a in range(terms):
        for b in range(a + 1):
            total = 0.0
            for s in range(len(weight)):
                total += weight[s] * design[s, a] * design[s, b]
            factor[a, b] = total
    cholesky(factor, terms, RIDGE)
    square = solve_lower(factor, vector, terms)
    solve_upper(factor, vector, terms)
    return square


@jit(internal=True)
def _maximise(
    feature: _Feature, design: Float64s, terms: int, state: _State, scratch: _Scratch
) -> None:
    """Newton's method on the first `terms` coefficients and the latent levels."""
    counts, totals, spread = feature
    eta, latent, beta = state
    _, step, weight, latent_step = scratch
    for _ in range(MAX_STEPS):
        gain = 0.0
        for a in range(terms):
            step[a] = 0.0
        for s in range(len(counts)):
            mean, variance, _share = _moments(latent[s], totals[s])
            damping = 1.0 / (1.0 + spread[s] * variance)
            weight[s] = variance * damping
            pull = (counts[s] - mean) * damping + weight[s] * (latent[s] - eta[s])
            latent_step[s] = spread[s] * pull - (latent[s] - eta[s])  # if eta stayed
            gain += latent_step[s] * latent_step[s] / (spread[s] * damping)
            for a in range(terms):
                step[a] += pull * design[s, a]
        gain += _solve_information(design, terms, scratch)
        for s in range(len(counts)):
            change = 0.0
            for a in range(terms):
                change += design[s, a] * step[a]
            eta[s] += change
            latent_step[s] += change * (1.0 - spread[s] * weight[s])
            latent[s] += max(min(latent_step[s], LONGEST_STEP), -LONGEST_STEP)
        for a in range(terms):
            beta[a] += step[a]
        if gain < CONVERGED:
            break


@jit(internal=True)
def _log_likelihood(feature: _Feature, state: _State) -> float:
    """With the latent levels integrated out by Laplace's method, up to a term of the counts."""
    counts, totals, spread = feature
    result = 0.0
    for s in range(len(counts)):
        latent = state.latent[s]
        deviation = latent - state.eta[s]
        mean, variance, _ = _moments(latent, totals[s])
        result += counts[s] * latent - deviation * deviation / (2.0 * spread[s])
        result -= totals[s] * math.log1p(math.exp(latent)) if totals[s] else mean
        result -= 0.5 * math.log(1.0 + spread[s] * variance)
    return result


@jit(internal=True)
def _curvature(
    feature: _Feature, design: Float64s, latent: Float64s, scratch: _Scratch
) -> tuple[float, float, float]:
    """Half the log determinant of the information, and the last coefficient's variance and skew."""
    factor, column, weight, bend = scratch
    terms = design.shape[1]
    for s in range(len(latent)):
        _, variance, share = _moments(latent[s], feature.totals[s])
        damping = 1.0 / (1.0 + feature.spread[s] * variance)
        weight[s] = variance * damping
        bend[s] = weight[s] * damping * damping * (1.0 - 2.0 * share)
    for a in range(terms):
        column[a] = 0.0
    column[terms - 1] = 1.0
    variance = _solve_information(design, terms, scratch)
    half_determinant = 0.0
    for a in range(terms):
        half_determinant += math.log(factor[a, a])
    third = 0.0
    for s in range(len(latent)):
        influence = 0.0
        for a in range(terms):
            influence += design[s, a] * column[a]
        third -= bend[s] * influence * influence * influence
    skew = max(min(third / (variance * variance), MOST_SKEW), -MOST_SKEW)
    return half_determinant, variance, skew


@jit(internal=True)
def _start(feature: _Feature, starts: Float64s, state: _State) -> None:
    for s in range(len(starts)):
        count = feature.counts[s]
        total = feature.totals[s]
        state.eta[s] = starts[s]
        state.latent[s] = math.log(count / (total - count) if total else count)
    for a in range(len(state.beta)):
        state.beta[a] = 0.0


@jit(internal=True)
def _effect(beta: Float64s, tested: int) -> float:
    if tested == 1:
        return beta[-1]
    lowest = 0.0
    highest = 0.0
    for a in range(len(beta) - tested, len(beta)):
        lowest = min(lowest, beta[a])
        highest = max(highest, beta[a])
    return highest - lowest


@jit
def fit_features(
    data: Counts, design: Float64s, tested: int, spreads: Float64s, fits: Fits
) -> None:
    """Fill `fits`. The last `tested` terms of design[samples, terms] are tested.

    spreads[dispersions, samples] is each dispersion, ascending, times each sample's scale.
    """
    samples, terms = design.shape
    factor = np.empty((terms, terms))
    scratch = _Scratch(factor, np.empty(terms), np.empty(samples), np.empty(samples))
    free = _State(np.empty(samples), np.empty(samples), np.empty(terms))
    null = _State(np.empty(samples), np.empty(samples), np.empty(terms))
    for f in range(len(data.counts)):
        # From the widest dispersion, where each latent level is close to its own count.
        for d in range(len(spreads) - 1, -1, -1):
            feature = _Feature(data.counts[f], data.totals[f], spreads[d])
            if d == len(spreads) - 1:
                _start(feature, data.starts[f], free)
                _start(feature, data.starts[f], null)
            _maximise(feature, design, terms, free, scratch)
            _maximise(feature, design, terms - tested, null, scratch)
            half_determinant, variance, skew = _curvature(feature, design, free.latent, scratch)
            best = _log_likelihood(feature, free)
            fits.evidence[f, d] = best - half_determinant
            fits.effect[f, d] = _effect(free.beta, tested)
            fits.variance[f, d] = variance
            fits.skew[f, d] = skew
            fits.null_drop[f, d] = max(best - _log_likelihood(feature, null), 0.0)


@jit(internal=True)
def _drop(distance: float, variance: float, skew: float) -> float:
    """The fall in a log likelihood shaped like the logit of a beta variate, off its peak."""
    share = 0.5 * (1.0 + skew)
    size = 1.0 / (variance * share * (1.0 - share))
    return size * (math.log(1.0 + share * (math.exp(distance) - 1.0)) - share * distance)


@jit
def effect_likelihood(
    fits: Fits, weights: Float64s, nodes: Float64s, curve: Float64s, null: Float64s
) -> None:
    """Fill curve[features, nodes] and null[features]: the likelihood at each effect, and at zero.

    weights[features, dispersions] is the posterior over dispersions.
    """
    for f in range(len(weights)):
        for d in range(weights.shape[1]):
            effect = fits.effect[f, d]
            variance = fits.variance[f, d]
            skew = fits.skew[f, d]
            height = weights[f, d] / math.sqrt(variance)
            null[f] += height * math.exp(-fits.null_drop[f, d])
            if weights[f, d] < NEGLIGIBLE:
                continue
            # Toward zero, the shape is stretched to meet the exact fit that was made there.
            stretch = (fits.null_drop[f, d] + 1.0) / (_drop(-effect, variance, skew) + 1.0)
            for k in range(nodes.shape[1]):
                distance = nodes[f, k] - effect
                drop = _drop(distance, variance, skew)
                curve[f, k] += height * math.exp(-drop * (stretch if distance * effect < 0 else 1))
