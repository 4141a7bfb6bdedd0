"""The default model: a generalised linear model with learned priors on dispersion and effect."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.threads import ordered_map
from bayestx.expression import glm
from bayestx.expression.design import Design
from bayestx.expression.levels import Level
from bayestx.expression.mixtures import learn_weights
from bayestx.expression.results import INTERVAL, Estimates

Result = TypeVar("Result")

CHUNK = 1000
# Added to each condition, so that one with no fragments has a finite estimate.
PSEUDO_FRAGMENTS = 0.1
# Added to each sample for the reported fold change alone, as is the custom for ratios of counts.
REPORTED_PSEUDO_COUNT = 0.5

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

NODES = 64
NODE_SCALE = 0.1  # nodes are even in asinh(effect / NODE_SCALE), so densest near zero
REACH = 6.0  # standard errors that the nodes cover
LIKELY_DISPERSION = 1e-3  # the weight, beside the best, of one that the nodes must cover
LARGEST_EFFECT = 12.0
# Components of the effect prior are log-normal in size, on each side of zero. Effects below two
# standard errors cannot be told from none, and a component there would pass nulls off as changes.
RESOLUTION, SMALLEST_COMPONENT_RANGE = 2.0, (0.05, 0.7)
COMPONENT_STEP, COMPONENT_SPREAD = 0.45, 0.35
# Before the data, the prior has seen this many unchanged features and one changed.
NULL_FEATURES = 10.0
# One odd sample moves many features together, which would teach the prior that all have changed.
# With no change always at least as likely as a change, a call needs evidence of its own.
LEAST_NULL_ODDS = 1.0
# The reported interval has a normal prior this wide, which only tames empty conditions.
WEAK_PRIOR_SD = 4.0


def estimate(level: Level, design: Design, threshold: float, threads: int) -> Estimates:
    """`threshold` is the log fold change that a call must exceed."""

    def by_chunk(function: Callable[[slice], Result]) -> list[Result]:
        chunks = [slice(at, at + CHUNK) for at in range(0, len(level.counts), CHUNK)]
        return list(ordered_map(function, chunks, threads))

    grid = dispersion_grid(design)
    fits = np.concatenate(by_chunk(lambda rows: fit(level.select(rows), design, grid)))
    dispersion = _dispersion_posterior(fits[:, :, glm.EVIDENCE], grid, level)
    _allow_for_bias(fits, level.relative_bias(design))
    sizes = _component_sizes(fits, dispersion)
    parts = by_chunk(lambda rows: _integrate(fits[rows], dispersion[rows], sizes, threshold))
    interval, likelihood, beyond, moment = map(np.concatenate, zip(*parts, strict=True))
    low, high = interval.T
    effect = _point_estimate(level, design, grid[dispersion.argmax(axis=1)]).clip(low, high)

    pseudo_counts = np.full(likelihood.shape[1], 0.5 / len(sizes))
    pseudo_counts[0] = NULL_FEATURES
    prior = learn_weights(likelihood, pseudo_counts, level.information())
    prior[:, 0] = np.maximum(prior[:, 0], LEAST_NULL_ODDS * prior[:, 1:].sum(axis=1))
    prior /= (prior * likelihood).sum(axis=1, keepdims=True)
    up, down = slice(1, 1 + len(sizes)), slice(1 + len(sizes), None)
    posterior, called = prior * likelihood, prior * beyond
    missed = posterior - called
    # Summing the ways to be wrong keeps the digits that 1 - P(right) would lose.
    error = missed.sum(axis=1) + np.where(
        effect > 0, called[:, down].sum(axis=1), called[:, up].sum(axis=1)
    )
    return Estimates(
        effect=effect,
        low=low,
        high=high,
        shrunk=(prior * moment).sum(axis=1),
        pplr=posterior[:, up].sum(axis=1) + posterior[:, 0] / 2,
        qvalue=qvalues(error.clip(0, 1)),
    )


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


def fit(level: Level, design: Design, grid: Float64s, pseudo: Float64s | None = None) -> Float64s:
    """[features, dispersions, glm.FIELDS], with counts divided by their inflation."""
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
    fits = np.empty((len(counts), len(grid), glm.FIELDS))
    counts, totals, starts, matrix = map(
        np.ascontiguousarray, (counts, totals, starts, design.matrix)
    )
    glm.fit_features(counts, totals, starts, matrix, grid, fits)
    return fits


def _point_estimate(level: Level, design: Design, dispersion: Float64s) -> Float64s:
    """The best-fitting effect, at each feature's own dispersion."""
    effect = np.empty(len(dispersion))
    for value in np.unique(dispersion):
        rows = dispersion == value
        pseudo = REPORTED_PSEUDO_COUNT / level.inflation[rows, None]
        effect[rows] = fit(level.select(rows), design, np.array([value]), pseudo)[:, 0, glm.EFFECT]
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
        likelihood @ components.T, pseudo_counts, level.information(), ambiguous
    )
    posterior = likelihood * (weights @ components)
    return posterior / posterior.max(axis=1, keepdims=True)


def _allow_for_bias(fits: Float64s, bias: Float64s) -> None:
    """Widen each likelihood by an error that replicates share, and so cannot average away.

    `bias` is its variance, as a difference between the conditions relative to their mean.
    """
    difference = 2 * np.tanh(fits[:, :, glm.EFFECT] / 2)
    # With almost no difference, the fall at zero is mostly rounding; the curvature is exact.
    precision = np.where(
        fits[:, :, glm.NULL_DROP] > 1,
        2 * fits[:, :, glm.NULL_DROP] / np.maximum(difference**2, 1e-12),
        1 / fits[:, :, glm.VARIANCE],
    )
    widening = 1 + bias[:, None] * precision
    fits[:, :, glm.VARIANCE] *= widening
    fits[:, :, glm.NULL_DROP] /= widening


def _component_sizes(fits: Float64s, dispersion: Float64s) -> Float64s:
    variance = fits[np.arange(len(fits)), dispersion.argmax(axis=1), glm.VARIANCE]
    smallest = np.clip(RESOLUTION * np.sqrt(np.quantile(variance, 0.25)), *SMALLEST_COMPONENT_RANGE)
    return np.exp(np.arange(np.log(smallest), np.log(LARGEST_EFFECT), COMPONENT_STEP))


def _cell_edges(fits: Float64s, dispersion: Float64s) -> Float64s:
    """[features, NODES + 1]: cells that cover each feature's likelihood."""
    effect = fits[:, :, glm.EFFECT].clip(-LARGEST_EFFECT, LARGEST_EFFECT)
    reach = REACH * np.sqrt(fits[:, :, glm.VARIANCE])
    likely = dispersion > LIKELY_DISPERSION
    ends = np.array(
        [
            np.where(likely, effect - reach, np.inf).min(axis=1),
            np.where(likely, effect + reach, -np.inf).max(axis=1),
        ]
    ).clip(-2 * LARGEST_EFFECT, 2 * LARGEST_EFFECT)
    low, high = np.arcsinh(ends / NODE_SCALE)
    return NODE_SCALE * np.sinh(np.linspace(low, high, NODES + 1, axis=1))


def _integrate(
    fits: Float64s, dispersion: Float64s, sizes: Float64s, threshold: float
) -> tuple[Float64s, Float64s, Float64s, Float64s]:
    """The effect's interval under the weak prior, and three integrals for each component.

    The components are the null, then `sizes` upward, then downward. The integrals are of the
    likelihood, of its part beyond the threshold, and of the effect times the likelihood.
    """
    edges = _cell_edges(fits, dispersion)
    nodes, width = np.ascontiguousarray((edges[:, 1:] + edges[:, :-1]) / 2), np.diff(edges)
    curve, null = np.zeros(nodes.shape), np.zeros(len(fits))
    glm.effect_likelihood(fits, np.ascontiguousarray(dispersion), nodes, curve, null)
    mass = curve * width + np.finfo(np.float32).tiny

    size = np.maximum(np.abs(nodes), 1e-9)
    distance = (np.log(size)[:, :, None] - np.log(sizes)) / COMPONENT_SPREAD
    # The clip keeps far tails above zero, and clear of slow subnormal numbers.
    density = np.exp(-0.5 * np.minimum(distance**2, 200.0))
    weighted = mass / (size * COMPONENT_SPREAD * np.sqrt(2 * np.pi))
    outside = ((size - threshold) / width + 0.5).clip(0, 1) if threshold else 1.0
    factors = np.stack([weighted, weighted * outside, weighted * nodes], axis=1)
    integrals = np.concatenate(
        [np.zeros((len(fits), 3, 1))]
        + [(factors * side[:, None, :]) @ density for side in (nodes > 0, nodes <= 0)],
        axis=2,
    )
    integrals[:, 0, 0] = null
    weak = mass * np.exp(-0.5 * (nodes / WEAK_PRIOR_SD) ** 2)
    return _interval(edges, weak), integrals[:, 0], integrals[:, 1], integrals[:, 2]


def _interval(edges: Float64s, mass: Float64s) -> Float64s:
    """[features, 2], from the posterior mass of each cell."""
    mass = mass / mass.sum(axis=1, keepdims=True)
    cumulative, rows, columns = mass.cumsum(axis=1), np.arange(len(mass)), []
    for level in INTERVAL:
        cell = (cumulative < level).sum(axis=1)
        overshoot = (cumulative[rows, cell] - level) / mass[rows, cell]
        columns.append(edges[rows, cell + 1] * (1 - overshoot) + edges[rows, cell] * overshoot)
    return np.column_stack(columns)
