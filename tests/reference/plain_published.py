"""The posteriors of the published models, by brute force, in the symbols of docs/methods/."""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

SPIKE = 5e-5
NOISE_SHAPE = 2.0


def bayesembler(likelihood, counts, share):
    """Confidence and mean fragments, summed over every expressed set and every assignment."""
    size = len(likelihood)
    fragments = int(counts.sum())
    # The weight of each count of fragments per candidate, with the Dirichlet's factorials in it.
    assignments = {(0,) * size: 1.0}
    for column in np.repeat(likelihood.T, counts, axis=0):
        extended = defaultdict(float)
        for (held, weight), k in itertools.product(assignments.items(), np.flatnonzero(column)):
            extended[(*held[:k], held[k] + 1, *held[k + 1 :])] += weight * column[k] * (held[k] + 1)
        assignments = extended
    assigned = np.array(list(assignments))
    weights = np.array(list(assignments.values()))
    total = 0.0
    confidence = np.zeros(size)
    mean = np.zeros(size)
    for expressed in map(np.array, list(itertools.product([0, 1], repeat=size))[1:]):
        b = expressed.sum()
        prior = share**b * (1 - share) ** (size - b) * math.gamma(b) / math.gamma(fragments + b)
        mass = prior * weights * (assigned[:, expressed == 0] == 0).all(axis=1)
        total += mass.sum()
        confidence += mass.sum() * expressed
        mean += mass @ (assigned + expressed) * fragments / (fragments + b)
    return confidence / total, mean / total


def spike_and_slab(design, expression, noise, share, draws=100_000):
    """Confidence and mean levels: every set of states, with the levels drawn from their prior."""
    size, modules = design.shape
    samples = len(expression)
    # With its inverse-gamma (1, 1) spread integrated out, a candidate's levels are a folded t.
    level_prior = multivariate_t(np.zeros(samples), df=2, seed=np.random.default_rng(0))
    states = np.array(list(itertools.product([0, 1], repeat=size)))
    masses = []
    means = []
    for slab in states:
        levels = np.abs(level_prior.rvs((draws, size))).reshape(-1, size, samples).swapaxes(1, 2)
        levels *= np.sqrt(np.where(slab, 1, SPIKE))
        squares = ((levels @ design - expression) ** 2).sum(axis=2)
        scales = NOISE_SHAPE * noise + squares / 2  # the variance is integrated out too
        log_weights = -(NOISE_SHAPE + modules / 2) * np.log(scales).sum(axis=1)
        b = slab.sum()
        if share:
            prior = share**b * (1 - share) ** (size - b)
        else:
            prior = math.gamma(1 + b) * math.gamma(9 + size - b)
        masses.append(prior * np.exp(log_weights).sum())
        means.append(np.tensordot(np.exp(log_weights - logsumexp(log_weights)), levels, 1))
    posterior = np.array(masses) / sum(masses)
    return posterior @ states, np.tensordot(posterior, means, 1)
