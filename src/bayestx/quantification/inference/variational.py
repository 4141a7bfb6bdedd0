"""Collapsed variational Bayes with natural conjugate gradients (Hensman et al. 2015).

The paper has a parameter for each read and transcript. Every natural gradient step adds the same
amount for all of a transcript's reads, so one for each transcript takes the very same path.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.quantification.inference.problem import Block

TOLERANCE = 1e-6  # sum of each count times the square of its next step in log rate
MAX_ITERATIONS = 5000
MAX_WORK = 2e9  # class members visited for one component: some seconds
MIN_ITERATIONS = 200  # whatever the work
LOG_RATE_LIMIT = 250.0  # keeps exponentials finite and their sums above zero
LOG_RATE, RATE, COUNT, GRADIENT, DIRECTION, TRIED, COLUMNS = range(7)


class Fit(NamedTuple):
    counts: Float64s  # what the expected fragments of each transcript count as
    rates: Float64s
    bounds: Float64s  # by component, up to a constant
    iterations: Int64s
    converged: Bools


@jit(inline=True, internal=True, allocates=False)
def _digamma(x: float) -> float:
    shifted = 0.0
    while x < 8.0:
        shifted -= 1.0 / x
        x += 1.0
    square = 1.0 / (x * x)
    series = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return shifted + math.log(x) - 0.5 / x - series


@jit(internal=True, allocates=False)
def _bound(b: Block, component: int, prior: float, state: Float64s) -> float:
    """The bound at state[TRIED]. Fills RATE and COUNT."""
    first, last = b.transcript_offsets[component], b.transcript_offsets[component + 1]
    for t in range(first, last):
        state[t, RATE], state[t, COUNT] = math.exp(state[t, TRIED]), 0.0
    bound = 0.0
    for c in range(b.class_offsets[component], b.class_offsets[component + 1]):
        total = b.background[c]
        for i in range(b.offsets[c], b.offsets[c + 1]):
            total += b.weights[i] * state[b.members[i], RATE]
        bound += b.counts[c] * math.log(total)
        share = b.counts[c] / total
        for i in range(b.offsets[c], b.offsets[c + 1]):
            state[b.members[i], COUNT] += b.weights[i] * share
    for t in range(first, last):
        state[t, COUNT] *= state[t, RATE]
        bound += math.lgamma(prior + state[t, COUNT]) - state[t, COUNT] * state[t, TRIED]
    return bound


@jit(internal=True, allocates=False)
def _gradient(b: Block, component: int, prior: float, state: Float64s) -> tuple[float, float]:
    """Accept the point tried and fill GRADIENT. Return its squared length, and the residual.

    The length is in Fisher's metric, which also vanishes wherever a step has overshot so far that
    every class goes to one transcript. The residual vanishes only at a fixed point.
    """
    length = 0.0
    for t in range(b.transcript_offsets[component], b.transcript_offsets[component + 1]):
        state[t, LOG_RATE] = state[t, TRIED]
        target = max(_digamma(prior + state[t, COUNT]), -LOG_RATE_LIMIT)
        state[t, GRADIENT] = target - state[t, LOG_RATE]
        length += state[t, COUNT] * state[t, GRADIENT] ** 2
    residual = length
    for c in range(b.class_offsets[component], b.class_offsets[component + 1]):
        total, mean = b.background[c], 0.0
        for i in range(b.offsets[c], b.offsets[c + 1]):
            weight = b.weights[i] * state[b.members[i], RATE]
            total += weight
            mean += weight * state[b.members[i], GRADIENT]
        length -= b.counts[c] * (mean / total) ** 2
    return max(length, 0.0), residual


@jit(allocates=False)
def _optimise(
    b: Block, prior: float, conjugate: bool, limits: Int64s, state: Float64s, fit: Fit
) -> None:
    for component in range(len(limits)):
        first, last = b.transcript_offsets[component], b.transcript_offsets[component + 1]
        bound, previous, iterations = _bound(b, component, prior, state), math.inf, 0
        length, residual = _gradient(b, component, prior, state)
        while iterations < limits[component] and residual > TOLERANCE:
            iterations += 1
            # Fletcher and Reeves's factor. Above one it flings rates into the prior's spike.
            carried = min(length / previous, 1.0) if conjugate and previous > 0 else 0.0
            while True:
                for t in range(first, last):
                    state[t, DIRECTION] = state[t, GRADIENT] + carried * state[t, DIRECTION]
                    moved = state[t, LOG_RATE] + state[t, DIRECTION]
                    state[t, TRIED] = min(max(moved, -LOG_RATE_LIMIT), LOG_RATE_LIMIT)
                tried = _bound(b, component, prior, state)
                if tried >= bound or carried == 0.0:
                    break
                carried = 0.0  # the plain step is VBEM's, which cannot lower the bound
            bound, previous = tried, length
            length, residual = _gradient(b, component, prior, state)
        fit.bounds[component], fit.iterations[component] = bound, iterations
        fit.converged[component] = residual <= TOLERANCE


def optimise(
    block: Block, prior: float, start: Float64s, conjugate: bool = True, limit: int = MAX_ITERATIONS
) -> Fit:
    """Raise the bound from the rates in `start`. Without `conjugate`, this is VBEM."""
    entries = np.diff(block.offsets[block.class_offsets])
    limits = np.minimum(np.maximum(MAX_WORK // entries, MIN_ITERATIONS), limit).astype(np.int64)
    state, n = np.zeros((len(block.targets), COLUMNS)), len(entries)
    state[:, TRIED] = np.log(start)
    counts, rates = np.empty((2, len(state)))
    fit = Fit(counts, rates, np.empty(n), np.empty(n, np.int64), np.empty(n, bool))
    _optimise(block, prior, conjugate, limits, state, fit)
    fit.counts[:] = state[:, COUNT]
    fit.rates[:] = state[:, RATE]
    return fit
