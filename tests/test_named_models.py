import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from bayestx.assembly import bayesembler, spike_slab
from bayestx.assembly.fragments import greedy_cover
from bayestx.assembly.spike_slab_kernels import SPIKE
from bayestx.core.seeds import random_stream


def exact_bayesembler(likelihood, counts):
    """Confidence and mean fragments, summed over every expressed set and every assignment."""
    size, fragments = len(likelihood), int(counts.sum())
    share = len(greedy_cover(likelihood > 0, counts)) / size
    ways = {(0,) * size: 1.0}
    for column in np.repeat(likelihood.T, counts, axis=0):
        extended = defaultdict(float)
        for (held, weight), k in itertools.product(ways.items(), np.flatnonzero(column)):
            extended[(*held[:k], held[k] + 1, *held[k + 1 :])] += weight * column[k] * (held[k] + 1)
        ways = extended
    held, weights = np.array(list(ways)), np.array(list(ways.values()))
    total, confidence, mean = 0.0, np.zeros(size), np.zeros(size)
    for expressed in map(np.array, list(itertools.product([0, 1], repeat=size))[1:]):
        b = expressed.sum()
        prior = share**b * (1 - share) ** (size - b) * math.gamma(b) / math.gamma(fragments + b)
        mass = prior * weights * (held[:, expressed == 0] == 0).all(axis=1)
        total, confidence = total + mass.sum(), confidence + mass.sum() * expressed
        mean += mass @ (held + expressed) * fragments / (fragments + b)
    return confidence / total, mean / total


@pytest.mark.parametrize("seed", range(6))
def test_bayesembler_matches_the_exact_posterior(seed):
    rng = np.random.default_rng(seed)
    likelihood = rng.uniform(0.2, 1, (5, 6)) * (rng.random((5, 6)) < 0.7)
    likelihood[4] = likelihood[3] if seed % 2 else likelihood[4]
    likelihood[0, likelihood.sum(axis=0) == 0] = 1
    counts = rng.permutation([1, 1, 1, 2, 3, 10])
    confidence, mean = exact_bayesembler(likelihood, counts)
    draws = bayesembler.sample_amounts(
        likelihood, counts, np.eye(5), random_stream(seed), 0, 20_000
    )
    np.testing.assert_allclose(draws.expressed.mean(axis=0), confidence, atol=0.015)
    np.testing.assert_allclose(draws.amounts.mean(axis=0), mean, atol=0.2)


def test_bayesembler_mixes_at_depth():
    """AB + ab and Ab + aB explain two distant choices alike. The published chain keeps to one."""
    likelihood = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]], float)
    draws = bayesembler.sample_amounts(
        likelihood, np.full(4, 10**5), np.eye(4), random_stream(1), -1, 10**5
    )
    first_chain = draws.expressed[: len(draws.expressed) // 2]
    np.testing.assert_allclose(first_chain.mean(axis=0), 0.5, atol=0.1)


def test_bayesembler_shares_belief_between_twins_at_depth():
    likelihood = np.array([[2, 0, 1], [2, 0, 1], [0, 2, 1], [1, 1, 0.2]])
    draws = bayesembler.sample_amounts(
        likelihood, np.array([6, 2, 4]) * 10**6, np.eye(4), random_stream(1), 0.01, 10**5
    )
    # Either twin alone weighs 1. Both weigh the odds 1/3, times 2!, times the 3/4 that they divide.
    np.testing.assert_allclose(draws.expressed.mean(axis=0), [0.6, 0.6, 1, 0], atol=0.04)


@pytest.mark.parametrize(("samples", "share"), [(1, None), (2, 0.3)])
def test_spike_and_slab_matches_importance_sampling(samples, share):
    design = np.array([[1, 1, 0, 1, 1], [1, 0, 1, 1, 1], [1, 1, 0, 0, 1]], float)
    expression = np.array([[1.3, 0.9, 0.4, 1.1, 1.2], [0.8, 0.5, 0.1, 0.4, 0.9]])[:samples]
    noise, rng = np.full(samples, 0.05), np.random.default_rng(0)
    sets, masses, means = np.array(list(itertools.product([0, 1], repeat=3))), [], []
    for slab in sets:
        prior = multivariate_t(np.zeros(samples), df=2, seed=rng)
        levels = np.abs(prior.rvs((100_000, 3))).reshape(-1, 3, samples).swapaxes(1, 2)
        levels *= np.sqrt(np.where(slab, 1, SPIKE))
        squares = ((levels @ design - expression) ** 2).sum(axis=2)
        shape = spike_slab.NOISE_SHAPE
        log_weights = -(shape + 2.5) * np.log(shape * noise + squares / 2).sum(axis=1)
        b = slab.sum()
        chance = (
            share**b * (1 - share) ** (3 - b) if share else math.gamma(1 + b) * math.gamma(12 - b)
        )
        masses.append(chance * np.exp(log_weights).sum())
        means.append(np.tensordot(np.exp(log_weights - logsumexp(log_weights)), levels, 1))
    masses = np.array(masses) / sum(masses)
    start = np.ones((samples, 3))
    draws = spike_slab.sample_levels(
        design, expression, noise, share, start, np.eye(3), random_stream(1), 0, 20_000
    )
    np.testing.assert_allclose(draws.expressed.mean(axis=0), masses @ sets, atol=0.025)
    np.testing.assert_allclose(
        draws.amounts.mean(axis=0), np.tensordot(masses, means, 1), atol=0.02
    )
