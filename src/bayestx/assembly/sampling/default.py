"""The default model: each chain's fitted confidence, and its fragments in each sample."""

import math

import numpy as np

from bayestx.assembly.confidence.ensemble import confidence_of, stored_ensemble
from bayestx.assembly.confidence.table import feature_table, network_name
from bayestx.assembly.model.posterior import Chains, Model, Posterior, Problem
from bayestx.assembly.sampling.chains import infer_chains
from bayestx.assembly.sampling.conditions import presence
from bayestx.assembly.sampling.selection import choose_chains
from bayestx.core.arrays import Float32s, Float64s
from bayestx.core.jit import jit

SAMPLE_ITERATIONS = 25
RARE = 1e-3  # of the main isoform; a rarer candidate takes no fragments from the others
LEAST_JUDGED = 0.02  # a confidence that no condition could lower by enough to matter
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


@jit
def _share_out(
    likelihood: Float64s, counts: Float32s, noise: Float64s, pooled: Float64s
) -> Float64s:
    """[paths, samples]: expectation maximisation in each sample, from the `pooled` fragments.

    `likelihood` is [classes, paths], and `noise` has each class's rate in the pool.
    """
    shares = np.zeros((len(pooled), counts.shape[1]))
    belief = np.empty(len(pooled))
    total = all_fragments = 1e-9
    for fragments in pooled:
        total += fragments
    for count in counts.ravel():
        all_fragments += float(count)
    for sample in range(counts.shape[1]):
        rows = np.flatnonzero(counts[:, sample])
        depth = 0.0
        for row in rows:
            depth += counts[row, sample] / all_fragments
        for path in range(len(pooled)):
            shares[path, sample] = pooled[path] * depth
        for _ in range(SAMPLE_ITERATIONS):
            for path in range(len(pooled)):
                belief[path] = shares[path, sample] + POOL_STRENGTH * pooled[path] / total
                shares[path, sample] = 0.0
            for row in rows:
                rate = noise[row] * depth + 1e-300
                for path in range(len(pooled)):
                    rate += likelihood[row, path] * belief[path]
                pull = counts[row, sample] / rate
                for path in range(len(pooled)):
                    shares[path, sample] += pull * likelihood[row, path] * belief[path]
    return shares


def _sample_shares(chains: Chains) -> Float64s:
    """[chains, samples]: how each chain's fragments divide among the samples."""
    locus = chains.model.locus
    chain_of = chains.chain_of
    active = np.flatnonzero(chains.mean_abundance > RARE * chains.mean_abundance.max())
    exposure = chains.effective_lengths[active] + 1e-9
    likelihood = chains.mix.evidence[active][:, locus.class_columns].T / exposure
    noise = chains.mix.base[locus.class_columns]
    pooled = chains.mean_abundance[active] * exposure
    by_chain = np.zeros((len(chain_of), locus.counts.shape[1]))
    by_path = _share_out(np.ascontiguousarray(likelihood), locus.counts, noise, pooled)
    np.add.at(by_chain, chain_of[active], by_path)
    # A chain too unlikely to have a share follows the locus.
    shares = by_chain[chain_of[chains.moments.leaders]] + 1e-12 * locus.counts.sum(axis=0)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)


def infer(problem: Problem) -> Posterior:
    chains = infer_chains(problem)
    moments = chains.moments
    leaders = moments.leaders
    size = problem.paths.size
    conditions = problem.phenotypes.max() + 1
    posterior = Posterior(
        confidence=np.zeros(size),
        counts=np.zeros((size, len(problem.phenotypes))),
        interval=np.zeros((size, 2)),
        effective_lengths=chains.effective_lengths,
        converged=chains.converged,
    )
    if not len(leaders):
        return posterior
    confidence = posterior.confidence
    ensemble = stored_ensemble(network_name(problem.locus.graph))
    confidence[leaders] = confidence_of(ensemble, feature_table(problem, chains))
    posterior.reasons = choose_chains(chains, problem.paths, confidence)
    shares = _sample_shares(chains) if len(problem.phenotypes) > 1 else 1
    posterior.counts[leaders] = moments.fragments[:, None] * shares
    posterior.interval[leaders] = _gamma_interval(moments.fragments, moments.variance)
    if conditions > 1:
        posterior.by_phenotype = confidence[:, None].repeat(conditions, axis=1)
        judged = np.flatnonzero((confidence >= LEAST_JUDGED) | (posterior.reasons > 0))
        posterior.by_phenotype[judged] *= presence(chains, problem.phenotypes, judged)
    return posterior


MODEL = Model(infer, per_phenotype=True, takes_long_reads=True)
