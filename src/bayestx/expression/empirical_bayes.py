"""The default model: a generalised linear model with learned priors on dispersion and effect."""

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.linear import product
from bayestx.core.threads import ordered_map
from bayestx.expression import effects, glm
from bayestx.expression.design import Design
from bayestx.expression.hidden_factors import inflated, null_inflation
from bayestx.expression.levels import Level
from bayestx.expression.mixtures import learn_weights
from bayestx.expression.results import Estimates
from bayestx.expression.variation import measure_variation, with_replicates_ambiguity

CHUNK = 1000
# Added to each condition, so that one with no fragments has a finite estimate.
PSEUDO_FRAGMENTS = 0.1
# Added to each sample for the reported fold change alone, as is the custom for ratios of counts.
REPORTED_PSEUDO_COUNT = 0.5
# With a wider one the fit compares geometric means, which the pseudo-count sets wherever some
# samples have no reads.
WIDEST_REPORTED_DISPERSION = 0.3

DISPERSION_RANGE = (1e-3, 8.0)  # biological variation from 3% to 280%
WIDEST_DISPERSION_STEP = 0.75  # in logarithms
# Components of the dispersion prior are Student's t in logarithms, so that a feature with an
# outlier can take a dispersion far above the others'.
DISPERSION_SPREAD, DISPERSION_FREEDOM = 0.5, 4.0
# With few features, the prior falls back on the variation usual between animals or donors.
USUAL_DISPERSION, USUAL_SPREAD, USUAL_FEATURES = 0.05, 1.5, 3.0
# Estimates of ambiguous features jump between isoforms more often than their draws admit. A prior
# of their own keeps that heavy tail from blunting the test of the rest.
AMBIGUOUS_INFLATION = 2.0


def estimate(level: Level, design: Design, threshold: float, threads: int) -> Estimates:
    """`threshold` is the log fold change that a call must exceed."""
    shared_error = level.relative_bias(design)
    level = with_replicates_ambiguity(level, design)
    variation = measure_variation(level, design)
    grid = dispersion_grid(design)
    spreads = np.outer(grid, variation.scale)
    chunks = [slice(at, at + CHUNK) for at in range(0, len(level.counts), CHUNK)]
    parts = ordered_map(lambda rows: fit(level.select(rows), design, spreads), chunks, threads)
    fits = glm.Fits(*map(np.concatenate, zip(*parts, strict=True)))
    dispersion = _dispersion_posterior(fits.evidence, grid, level)
    fits = fits.widened(_bias_widening(fits, shared_error))
    inflation = null_inflation(fits, dispersion, design.tested, variation.sharing)
    fits = inflated(fits, inflation)
    widest = grid.searchsorted(WIDEST_REPORTED_DISPERSION) - 1
    effect = _point_estimate(level, design, spreads, dispersion.argmax(axis=1).clip(max=widest))
    sizes = effects.component_sizes(fits, dispersion)
    if design.kind == "any":
        by_component = effects.joint_likelihoods(fits, dispersion, design.tested, sizes)
        weights = by_component * effects.learn_prior(by_component, level.information())
        error = np.where(effect > threshold, weights[:, 0] / weights.sum(axis=1), 1.0)
        none = np.full(len(effect), np.nan)
        return Estimates(effect, none, none, none, none, qvalues(error), none, none, inflation)

    likelihood = effects.tabulate(fits, dispersion)
    low, high = effects.plain_interval(likelihood)
    effect = effect.clip(low, high)
    by_component = effects.component_likelihoods(likelihood, sizes)
    weights = effects.learn_prior(by_component, level.information())
    found = effects.posterior(likelihood, sizes, weights, threshold * design.unit)
    # With no fragment on one side the likelihood has no peak, and only the prior would bound it.
    shrunk = found.mean.clip(np.minimum(effect, 0), np.maximum(effect, 0))
    return Estimates(
        effect,
        low,
        high,
        shrunk,
        found.pplr,
        qvalues(np.where(effect > 0, found.not_up, found.not_down).clip(0, 1)),
        np.minimum(found.low, shrunk),
        np.maximum(found.high, shrunk),
        inflation,
    )


def _bias_widening(fits: glm.Fits, bias: Float64s) -> Float64s:
    """For an error that replicates share, and so cannot average away.

    `bias` is its variance, as a difference between the conditions relative to their mean.
    """
    difference = 2 * np.tanh(fits.effect / 2)
    # With almost no difference, the fall at zero is mostly rounding; the curvature is exact.
    precision = np.where(
        fits.null_drop > 1, 2 * fits.null_drop / np.maximum(difference**2, 1e-12), 1 / fits.variance
    )
    return 1 + bias[:, None] * precision


def qvalues(error: Float64s) -> Float64s:
    """The mean chance of a wrong call, among the features that are at least as sure as each one."""
    ascending = np.sort(error)
    running = np.cumsum(ascending) / np.arange(1, len(error) + 1)
    return running[np.searchsorted(ascending, error, side="right") - 1]


def dispersion_grid(design: Design) -> Float64s:
    """Finer with more samples, as the likelihood of a dispersion narrows."""
    step = min(WIDEST_DISPERSION_STEP, 1.5 * np.sqrt(2 / design.residual_freedom))
    low, high = np.log(DISPERSION_RANGE)
    return np.exp(np.arange(low, high, step))


def fit(
    level: Level, design: Design, spreads: Float64s, pseudo: Float64s | None = None
) -> glm.Fits:
    """At each of spreads[dispersions, samples], with counts divided by their inflation."""
    if pseudo is None:
        pseudo = PSEUDO_FRAGMENTS / np.bincount(design.group)[design.group]
    counts = level.counts / level.inflation[:, None]
    if level.totals is None:
        exposure = np.exp(level.offsets)
        exposure /= exposure.mean(axis=1, keepdims=True)
        counts += pseudo * exposure
        totals = np.zeros_like(counts)
        starts = np.log(counts.mean(axis=1, keepdims=True) * exposure)
    else:
        counts += pseudo
        totals = np.maximum(level.totals / level.inflation[:, None] + 2 * pseudo, counts + pseudo)
        odds = counts.sum(axis=1) / (totals - counts).sum(axis=1)
        starts = np.log(odds)[:, None] + level.offsets - level.offsets.mean(axis=1, keepdims=True)
    fits = glm.Fits(*np.empty((len(glm.Fits._fields), len(counts), len(spreads))))
    data = glm.Counts(*map(np.ascontiguousarray, (counts, totals, starts)))
    glm.fit_features(data, np.ascontiguousarray(design.matrix), design.tested, spreads, fits)
    return fits


def _point_estimate(level: Level, design: Design, spreads: Float64s, chosen: Int64s) -> Float64s:
    """The best-fitting effect, at each feature's `chosen` row of `spreads`."""
    effect = np.empty(len(chosen))
    for d in np.unique(chosen):
        rows = chosen == d
        pseudo = REPORTED_PSEUDO_COUNT / level.inflation[rows, None]
        effect[rows] = fit(level.select(rows), design, spreads[d : d + 1], pseudo).effect[:, 0]
    return effect


def _dispersion_posterior(evidence: Float64s, grid: Float64s, level: Level) -> Float64s:
    """[features, dispersions], scaled so that each feature's best is 1."""
    logs = np.log(grid)
    distance = (logs[:, None] - logs) / DISPERSION_SPREAD
    components = (1 + distance**2 / DISPERSION_FREEDOM) ** (-(DISPERSION_FREEDOM + 1) / 2)
    components /= components.sum(axis=1, keepdims=True)
    usual = np.exp(-0.5 * ((logs - np.log(USUAL_DISPERSION)) / USUAL_SPREAD) ** 2)
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    pseudo_counts = USUAL_FEATURES * usual / usual.sum()
    ambiguous = level.inflation > AMBIGUOUS_INFLATION
    weights = learn_weights(
        product(likelihood, components.T), pseudo_counts, level.information(), ambiguous
    )
    posterior = likelihood * product(weights, components)
    return posterior / posterior.max(axis=1, keepdims=True)
