"""The default model: each chain's calibrated confidence, and its fragments in each sample."""

import math

import numpy as np

from bayestx.assembly.confidence.network import calibrated_confidence
from bayestx.assembly.model.posterior import Chains, Model, Posterior, Problem
from bayestx.assembly.sampling.chains import infer_chains
from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit

SAMPLE_ITERATIONS = 40
# Fragments' worth of belief that a sample's isoform shares are those of the pool.
POOL_STRENGTH = 2.0
NORMAL_QUANTILES = (-1.96, 1.96)


@jit
def _gamma_interval(mean: Float64s, variance: Float64s) -> Float64s:
    """[n, 2]: the central 95% of a gamma with these moments (Wilson and Hilferty 1931)."""
    interval = np.zeros((len(mean), 2))
    for row in range(len(mean)):
        spread = min(variance[row] / max(9 * mean[row] * mean[row], 1e-18), 0.25)
        for side in range(2):
            root = max(1 - spread + NORMAL_QUANTILES[side] * math.sqrt(spread), 0.0)
            interval[row, side] = mean[row] * root * root * root
    return interval


def _sample_shares(chains: Chains) -> Float64s:
    """[chains, samples]: how each chain's fragments divide among the samples."""
    locus, active = chains.model.locus, np.flatnonzero(chains.mean_abundance)
    rows = chains.mix.evidence[active]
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
    shares = _sample_shares(chains) if len(problem.phenotypes) > 1 else 1
    counts[chains.leaders] = chains.fragments[:, None] * shares
    interval[chains.leaders] = _gamma_interval(chains.fragments, chains.variance)
    return Posterior(confidence, counts, interval, chains.effective_lengths, None, chains.converged)


MODEL = Model(infer)
