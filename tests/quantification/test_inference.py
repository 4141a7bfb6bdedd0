"""Variational Bayes and the sampler, against the paper's formulas and the exact posterior."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import digamma, gammaln

from bayestx.core.arrays import offsets_of
from bayestx.quantification.inference.gibbs import FOR_DRAWS, FOR_ESTIMATES, diagnose, sample_block
from bayestx.quantification.inference.problem import Evidence, split
from bayestx.quantification.inference.variational import optimise
from bayestx.quantification.library.classes import Classes


def blocks_of(weights, counts, background):
    """From a dense matrix of classes by transcripts."""
    weights = np.array(weights, np.float32)
    classes = Classes(
        np.zeros(len(counts), np.uint8),
        np.array(counts, np.int64),
        offsets_of((weights > 0).sum(axis=1)),
        weights.nonzero()[1].astype(np.int32),
        weights[weights > 0],
    )
    ones = np.ones(weights.shape[1])
    return split(
        Evidence(classes, np.full(len(counts), background), ones, ones, sum(counts), {}, {})
    )


def random_gene(seed, isoforms=8, depth=3000):
    rng = np.random.default_rng(seed)
    weights = (rng.random((30, isoforms)) < 0.8) * rng.uniform(0.8, 1, (30, isoforms))
    weights /= weights.sum(axis=0)
    counts = rng.poisson(weights @ rng.dirichlet(np.ones(isoforms)) * depth) + 1
    return weights.astype(np.float32).astype(float), counts


def exact_moments(weights, counts, background, prior):
    """Mean allocations and the variance of the rates, by listing every allocation."""
    reads = np.repeat(np.c_[weights, np.full(len(weights), background)], counts, axis=0)
    choices = np.array(list(product(*map(np.flatnonzero, reads))))
    allocated = (choices[:, :, None] == np.arange(len(weights[0]))).sum(axis=1)
    chance = reads[np.arange(len(reads)), choices].prod(axis=1)
    chance *= np.exp(gammaln(allocated + prior).sum(axis=1))
    mean = chance @ allocated / chance.sum()
    return mean, chance @ (allocated - mean) ** 2 / chance.sum() + mean + prior


@pytest.mark.parametrize("effort", [FOR_DRAWS, FOR_ESTIMATES])
@pytest.mark.parametrize(("prior", "background"), [(1.0, 0.0), (0.05, 0.0), (0.05, 0.1)])
def test_the_sampler_matches_the_exact_posterior(effort, prior, background):
    # Thinning leaves many a class with no whole count, and such a class must weigh nothing.
    weights = [[0.5, 0.4, 0.2], [0.1, 0.7, 0], [0.3, 0, 0.5], [0, 0.5, 0.05]]
    counts = [6, 0, 2, 1]
    (block,) = blocks_of(weights, counts, background)
    mean, variance = exact_moments(weights, counts, background, prior)
    posterior = sample_block(block, prior, np.ones(3), 80_000, replace(effort, kept=20_000), 1)
    assert posterior.means == pytest.approx(mean, abs=0.07)
    assert posterior.draws.mean(axis=0) == pytest.approx(mean + prior, abs=0.08)
    assert posterior.draws.var(axis=0) == pytest.approx(variance, rel=0.04)


def test_draws_mix_where_isoforms_share_nearly_all_of_a_deep_gene():
    # Only the 40 and 60 private fragments inform the split, so the share is Beta(41, 61).
    (block,) = blocks_of([[0.9999, 0.9999], [1e-4, 0], [0, 1e-4]], [1_000_000, 40, 60], 0.0)
    posterior = sample_block(block, 1.0, np.array([4e5, 6e5]), 400, FOR_DRAWS, 1)
    share = posterior.draws[:, 0] / posterior.draws.sum(axis=1)
    assert share.mean() == pytest.approx(41 / 102, abs=0.015)
    assert share.std() == pytest.approx(0.0483, rel=0.2)
    assert posterior.converged.all()


def test_diagnostics_tell_mixed_chains_from_stuck_and_slow_ones():
    noise = np.random.default_rng(1).normal(size=(4, 250))
    slow = np.repeat(noise[:, :10], 25, axis=1)
    rhat, ess = diagnose(1e4 + 1e3 * np.stack([noise, noise + np.arange(4)[:, None], slow], axis=2))
    assert rhat[0] < 1.02 < 1.3 < rhat[1]
    assert ess[0] > 500 > 80 > ess[1:].max()


def paper_bound_and_counts(weights, counts, prior, steps):
    """Plain VBEM with one distribution for each class, and equation 10 of Hensman et al."""
    phi = weights / weights.sum(axis=1, keepdims=True)
    for _ in range(steps):
        phi = weights * np.exp(digamma(prior + counts @ phi))
        phi /= phi.sum(axis=1, keepdims=True)
    gain = phi * np.log(np.divide(weights, phi, out=np.ones_like(phi), where=phi > 0))
    return counts @ gain.sum(axis=1) + gammaln(prior + counts @ phi).sum(), counts @ phi


@pytest.mark.parametrize("seed", range(4))
def test_vbem_steps_and_the_bound_are_the_papers(seed):
    weights, counts = random_gene(seed)
    (block,) = blocks_of(weights, counts, 0.0)
    fit = optimise(block, 1.0, np.ones(8), conjugate=False, limit=5)
    bound, expected = paper_bound_and_counts(weights, counts, 1.0, 5)
    assert fit.counts == pytest.approx(expected, rel=1e-6)
    assert fit.bounds[0] == pytest.approx(bound, rel=1e-9)


@pytest.mark.parametrize(("prior", "background"), [(1.0, 0.0), (0.05, 0.5)])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_never_falls(seed, prior, background):
    (block,) = blocks_of(*random_gene(seed), background)
    bounds = [optimise(block, prior, np.ones(8), limit=steps).bounds[0] for steps in range(60)]
    assert np.diff(bounds).min() > -1e-8
    assert bounds[-1] > bounds[0] + 1


@pytest.mark.parametrize("seed", range(4))
def test_conjugate_steps_reach_the_same_fit_sooner(seed):
    (block,) = blocks_of(*random_gene(seed), 0.0)
    fast, plain = (optimise(block, 1.0, np.ones(8), conjugate) for conjugate in (True, False))
    assert fast.converged.all() and plain.converged.all()
    assert fast.iterations[0] < plain.iterations[0]
    assert fast.counts == pytest.approx(plain.counts, abs=1.5)


def test_components_are_solved_as_if_alone():
    weights, counts = random_gene(1)
    both = np.zeros((60, 17))
    both[::2, 0:16:2], both[1::2, 1:16:2] = weights, weights
    (block,) = blocks_of(both, np.repeat(counts, 2), 0.0)
    assert np.diff(block.transcript_offsets).tolist() == [8, 8] and 16 not in block.targets
    alone = optimise(blocks_of(weights, counts, 0.0)[0], 1.0, np.ones(8)).counts
    together = optimise(block, 1.0, np.ones(16)).counts[np.argsort(block.targets)]
    assert together == pytest.approx(np.repeat(alone, 2))
