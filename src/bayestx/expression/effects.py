"""The posterior of one tested effect, under a prior that is learned from all features.

The prior is a point mass at zero and a mixture of sizes on each side, in the manner of adaptive
shrinkage (Stephens 2017). Each feature's likelihood is tabulated on cells of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.expression import glm
from bayestx.expression.mixtures import learn_weights
from bayestx.expression.results import INTERVAL

NODES = 64
NODE_SCALE = 0.1  # nodes are even in asinh(effect / NODE_SCALE), so densest near zero
REACH = 6.0  # standard errors that the nodes cover
LIKELY_DISPERSION = 1e-3  # the weight, beside the best, of one that the nodes must cover
LARGEST_EFFECT = 12.0
# Components of the effect prior are log-normal in size, on each side of zero. Effects below two
# standard errors cannot be told from none, and a component there would pass nulls off as changes.
RESOLUTION, SMALLEST_COMPONENT_RANGE = 2.0, (0.05, 0.7)
COMPONENT_STEP, COMPONENT_SPREAD = 0.45, 0.35
LEAST_DENSITY = 1e-40  # keeps every likelihood above zero
# Before the data, the prior has seen this many unchanged features and one changed.
NULL_FEATURES = 10.0
# One odd sample moves many features together, which would teach the prior that all have changed.
# With no change always at least as likely as a change, a call needs evidence of its own.
LEAST_NULL_ODDS = 1.0
# The plain interval has a normal prior this wide, which only tames empty conditions.
WEAK_PRIOR_SD = 4.0


class Likelihood(NamedTuple):
    """`mass[features, NODES]` is its integral between `edges`, and `null` its value at zero."""

    edges: Float64s
    mass: Float64s
    null: Float64s

    @property
    def nodes(self) -> Float64s:
        return (self.edges[:, 1:] + self.edges[:, :-1]) / 2


class Posterior(NamedTuple):
    """For each feature. `not_up` and `not_down` are the chances that such a call would be wrong."""

    mean: Float64s
    low: Float64s
    high: Float64s
    pplr: Float64s
    not_up: Float64s
    not_down: Float64s


def component_sizes(fits: glm.Fits, dispersion: Float64s) -> Float64s:
    variance = fits.variance[np.arange(len(dispersion)), dispersion.argmax(axis=1)]
    smallest = np.clip(RESOLUTION * np.sqrt(np.quantile(variance, 0.25)), *SMALLEST_COMPONENT_RANGE)
    return np.exp(np.arange(np.log(smallest), np.log(LARGEST_EFFECT), COMPONENT_STEP))


def tabulate(fits: glm.Fits, dispersion: Float64s) -> Likelihood:
    """With the dispersion integrated out over its posterior, dispersion[features, dispersions]."""
    edges = _cell_edges(fits, dispersion)
    nodes = np.ascontiguousarray((edges[:, 1:] + edges[:, :-1]) / 2)
    curve = np.zeros(nodes.shape)
    null = np.zeros(len(nodes))
    glm.effect_likelihood(fits, np.ascontiguousarray(dispersion), nodes, curve, null)
    return Likelihood(edges, curve * np.diff(edges) + np.finfo(np.float32).tiny, null)


def _cell_edges(fits: glm.Fits, dispersion: Float64s) -> Float64s:
    """[features, NODES + 1]: cells that cover each feature's likelihood."""
    effect = fits.effect.clip(-LARGEST_EFFECT, LARGEST_EFFECT)
    reach = REACH * np.sqrt(fits.variance)
    likely = dispersion > LIKELY_DISPERSION
    ends = np.array(
        [
            np.where(likely, effect - reach, np.inf).min(axis=1),
            np.where(likely, effect + reach, -np.inf).max(axis=1),
        ]
    ).clip(-2 * LARGEST_EFFECT, 2 * LARGEST_EFFECT)
    low, high = np.arcsinh(ends / NODE_SCALE)
    return NODE_SCALE * np.sinh(low[:, None] + np.outer(high - low, np.linspace(0, 1, NODES + 1)))


@jit(internal=True)
def _densities(node: float, smallest: float, out: Float64s) -> None:
    """Fill out[sizes] with the density at `node` of each component on its side of zero."""
    size = max(abs(node), 1e-9)
    distance = math.log(size / smallest) / COMPONENT_SPREAD
    step = COMPONENT_STEP / COMPONENT_SPREAD
    # Evenly spaced normal densities follow from the first by ratios, which spares exponentials.
    density = math.exp(-0.5 * distance**2) / (size * COMPONENT_SPREAD * math.sqrt(2 * math.pi))
    ratio = math.exp(step * (distance - step / 2))
    for k in range(len(out)):
        out[k] = max(density, LEAST_DENSITY)
        density *= ratio
        ratio *= math.exp(-step * step)


@jit
def _by_component(nodes: Float64s, mass: Float64s, sizes: Float64s) -> Float64s:
    """[features, 2 × sizes]: the likelihood under each component upward, then downward."""
    result = np.zeros((len(nodes), 2 * len(sizes)))
    density = np.empty(len(sizes))
    for f in range(len(nodes)):
        for n in range(NODES):
            _densities(nodes[f, n], sizes[0], density)
            first = 0 if nodes[f, n] > 0 else len(sizes)
            for k in range(len(sizes)):
                result[f, first + k] += mass[f, n] * density[k]
    return result


@jit
def _prior_density(nodes: Float64s, sizes: Float64s, weights: Float64s) -> Float64s:
    """[features, NODES], given weights[features, components], of which the first is the null."""
    result = np.zeros(nodes.shape)
    density = np.empty(len(sizes))
    for f in range(len(nodes)):
        for n in range(NODES):
            _densities(nodes[f, n], sizes[0], density)
            first = 1 if nodes[f, n] > 0 else 1 + len(sizes)
            for k in range(len(sizes)):
                result[f, n] += weights[f, first + k] * density[k]
    return result


def component_likelihoods(likelihood: Likelihood, sizes: Float64s) -> Float64s:
    """[features, components]: the null, then `sizes` upward, then downward."""
    changed = _by_component(likelihood.nodes, likelihood.mass, sizes)
    return np.column_stack([likelihood.null, changed])


def joint_likelihoods(
    fits: glm.Fits, dispersion: Float64s, tested: int, sizes: Float64s
) -> Float64s:
    """[features, 1 + sizes]: the null, then effects that are normal with each size as their spread.

    This needs only the likelihood ratio, and so serves any number of `tested` coefficients.
    """
    columns = []
    for size in (0.0, *sizes):
        total = fits.variance + size * size
        density = total ** (-tested / 2) * np.exp(-fits.null_drop * fits.variance / total)
        columns.append((dispersion * density).sum(axis=1) + LEAST_DENSITY)
    return np.column_stack(columns)


def learn_prior(by_component: Float64s, information: Float64s | None) -> Float64s:
    """Each feature's weights[features, components], which vary with its information if given."""
    pseudo_counts = np.full(by_component.shape[1], 1 / (by_component.shape[1] - 1))
    pseudo_counts[0] = NULL_FEATURES
    weights = learn_weights(by_component, pseudo_counts, information)
    weights[:, 0] = np.maximum(weights[:, 0], LEAST_NULL_ODDS * weights[:, 1:].sum(axis=1))
    return weights


def plain_interval(likelihood: Likelihood) -> Float64s:
    """[2, features]: under the weak prior, so that no other feature's change moves it."""
    mass = likelihood.mass * np.exp(-0.5 * (likelihood.nodes / WEAK_PRIOR_SD) ** 2)
    mass /= mass.sum(axis=1, keepdims=True)
    return np.array([_quantile(likelihood.edges, mass, level) for level in INTERVAL])


def posterior(
    likelihood: Likelihood, sizes: Float64s, weights: Float64s, threshold: float
) -> Posterior:
    """`threshold` is the size that a call must exceed."""
    edges = likelihood.edges
    nodes = likelihood.nodes
    up = nodes > 0
    mass = likelihood.mass * _prior_density(nodes, sizes, weights)
    null = likelihood.null * weights[:, 0]
    total = null + mass.sum(axis=1)
    mass /= total[:, None]
    null /= total

    beyond = ((np.abs(nodes) - threshold) / np.diff(edges) + 0.5).clip(0, 1) if threshold else 1.0
    below = (mass * ~up).sum(axis=1)
    ends = []
    for level in INTERVAL:
        lower = np.minimum(_quantile(edges, mass, level), 0)
        upper = np.maximum(_quantile(edges, mass, level - null), 0)
        ends.append(np.select([level < below, level > below + null], [lower, upper]))
    # Summing the ways to be wrong keeps the digits that 1 - P(right) would lose.
    return Posterior(
        mean=(mass * nodes).sum(axis=1),
        low=ends[0],
        high=ends[1],
        pplr=(mass * up).sum(axis=1) + null / 2,
        not_up=null + (mass * (1 - beyond * up)).sum(axis=1),
        not_down=null + (mass * (1 - beyond * ~up)).sum(axis=1),
    )


def _quantile(edges: Float64s, mass: Float64s, level: float | Float64s) -> Float64s:
    """For each feature, where the mass of its cells adds up to `level`."""
    rows = np.arange(len(mass))
    cumulative = mass.cumsum(axis=1)
    cell = (cumulative[:, :-1] < np.reshape(level, (-1, 1))).sum(axis=1)
    inside = np.maximum(mass[rows, cell], 1e-300)
    overshoot = ((cumulative[rows, cell] - level) / inside).clip(0, 1)
    return edges[rows, cell + 1] * (1 - overshoot) + edges[rows, cell] * overshoot
