"""The default model: each chain's calibrated confidence, and its fragments in each sample."""

import numpy as np

from bayestx.assembly.chains import Chains, infer_chains
from bayestx.assembly.confidence import calibrated_confidence
from bayestx.assembly.posterior import Model, Posterior, Problem
from bayestx.core.arrays import Array

SAMPLE_ITERATIONS = 40
# Fragments' worth of belief that a sample's isoform shares are those of the pool.
POOL_STRENGTH = 2.0
NORMAL_QUANTILES = np.array([-1.96, 1.96])


def _gamma_interval(mean: Array, variance: Array) -> Array:
    """[n, 2]: the central 95% of a gamma with these moments (Wilson and Hilferty 1931)."""
    spread = (variance / np.maximum(9 * mean * mean, 1e-18))[:, None].clip(max=0.25)
    return mean[:, None] * np.maximum(1 - spread + NORMAL_QUANTILES * np.sqrt(spread), 0) ** 3


def _sample_shares(chains: Chains) -> Array:
    """[chains, samples]: how each chain's fragments divide among the samples."""
    locus, active = chains.model.locus, np.flatnonzero(chains.mean_abundance)
    if locus.counts.shape[1] == 1:
        return np.ones((len(chains.leaders), 1))
    rows = chains.mix.evidence[active].astype(float)
    exposure = locus.exposure(rows).sum(axis=1, keepdims=True) + 1e-9
    likelihood = rows[:, locus.class_columns] / exposure
    pooled = chains.mean_abundance[active, None] * exposure
    depth = locus.counts.sum(axis=0) / max(locus.pooled.sum(), 1e-9)
    noise = chains.mix.base[locus.class_columns, None] * depth + 1e-300
    prior = POOL_STRENGTH * pooled / max(pooled.sum(), 1e-9) * (depth > 0)
    counts = pooled * depth
    for _ in range(SAMPLE_ITERATIONS):
        belief = counts + prior
        counts = belief * (likelihood @ (locus.counts / (likelihood.T @ belief + noise)))
    by_chain = (chains.chain_of[chains.leaders, None] == chains.chain_of[active]) @ counts
    return by_chain / np.maximum(by_chain.sum(axis=1, keepdims=True), 1e-300)


def infer(problem: Problem) -> Posterior:
    chains, size = infer_chains(problem), problem.paths.size
    counts, interval = np.zeros((size, len(problem.phenotypes))), np.zeros((size, 2))
    confidence = np.zeros(size)
    confidence[chains.leaders] = calibrated_confidence(problem, chains)
    counts[chains.leaders] = chains.fragments[:, None] * _sample_shares(chains)
    interval[chains.leaders] = _gamma_interval(chains.fragments, chains.variance)
    return Posterior(confidence, counts, interval, chains.effective_lengths, None, chains.converged)


MODEL = Model(infer)
