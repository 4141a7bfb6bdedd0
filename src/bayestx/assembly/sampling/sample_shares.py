"""How each chain's fragments divide among the samples."""

import numpy as np

from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.posterior import Chains
from bayestx.core.arrays import Float32s, Float64s
from bayestx.core.jit import jit
from bayestx.core.linear import total_of
from bayestx.core.sorting import indices_above

SAMPLE_ITERATIONS = 25
RARE = 1e-3  # of the main isoform; a rarer candidate takes no fragments from the others
# Fragments' worth of belief that a sample's isoform shares are those of the pool.
POOL_STRENGTH = 2.0


@jit(fast=True, internal=True)
def _share_out(
    likelihood: Float64s, counts: Float32s, noise: Float64s, pooled: Float64s, depth: float
) -> Float64s:
    """[paths]: expectation maximisation in one sample, from the `pooled` fragments of all.

    `likelihood` is [classes, paths], `noise` has each class's rate in the pool, and the sample's
    `counts` are the share `depth` of the pool's.
    """
    shares = np.empty(len(pooled))
    belief = np.empty(len(pooled))
    total = total_of(pooled) + 1e-9
    rows = indices_above(counts, 0.0)
    for path in range(len(pooled)):
        shares[path] = pooled[path] * depth
    for _ in range(SAMPLE_ITERATIONS):
        for path in range(len(pooled)):
            belief[path] = shares[path] + POOL_STRENGTH * pooled[path] / total
            shares[path] = 0.0
        for row in rows:
            rate = noise[row] * depth + 1e-300
            for path in range(len(pooled)):
                rate += likelihood[row, path] * belief[path]
            pull = counts[row] / rate
            for path in range(len(pooled)):
                shares[path] += pull * likelihood[row, path]
        for path in range(len(pooled)):
            shares[path] *= belief[path]
    return shares


@jit(internal=True)
def sample_shares(locus: Locus, chains: Chains) -> Float64s:
    """[chains, samples]"""
    leaders = chains.moments.leaders
    classes, samples = locus.counts.shape
    shares = np.full((len(leaders), samples), 1.0)
    if samples == 1:
        return shares
    main = 0.0
    for abundance in chains.mean_abundance:
        main = max(main, abundance)
    active = indices_above(chains.mean_abundance, RARE * main)
    likelihood = np.empty((classes, len(active)))
    noise = np.empty(classes)
    pooled = np.empty(len(active))
    for at, path in enumerate(active):
        exposure = chains.effective_lengths[path] + 1e-9
        pooled[at] = chains.mean_abundance[path] * exposure
        for row, column in enumerate(locus.class_columns):
            likelihood[row, at] = chains.mix.evidence[path, column] / exposure
    for row, column in enumerate(locus.class_columns):
        noise[row] = chains.mix.base[column]
    all_fragments = total_of(locus.pooled) + 1e-9
    counts = np.empty(classes, np.float32)
    for sample in range(samples):
        fragments = 0.0
        for row in range(classes):
            counts[row] = locus.counts[row, sample]
            fragments += counts[row]
        # A chain too unlikely to have a share follows the locus.
        by_chain = np.full(len(chains.chain_of), 1e-12 * fragments)
        by_path = _share_out(likelihood, counts, noise, pooled, fragments / all_fragments)
        for at, path in enumerate(active):
            by_chain[chains.chain_of[path]] += by_path[at]
        for chain, leader in enumerate(leaders):
            shares[chain, sample] = by_chain[chains.chain_of[leader]]
    for own in shares:
        total = max(total_of(own), 1e-300)
        for sample in range(samples):
            own[sample] /= total
    return shares
