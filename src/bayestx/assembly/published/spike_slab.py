"""Runs the spike-and-slab sampler on a design matrix."""

import numpy as np

from bayestx.assembly.published.convergence import TOLERANCE, Chain, Draws, run_until_settled
from bayestx.assembly.published.spike_slab_kernels import run_chain
from bayestx.core.arrays import Array

MOST_SWEEPS = 1024
NOISE_SHAPE = 2.0  # the prior on the variance is worth four segments


def sample_levels(
    design: Array,
    expression: Array,
    noise: Array,
    share: float | None,
    start: Array,
    groups: Array,
    state: Array,
    tolerance: float = TOLERANCE,
    most_sweeps: int = MOST_SWEEPS,
) -> Draws:
    """Draws of levels[samples, m], where expression[samples, segments] is about levels @ design.

    `noise` is each sample's prior variance, and `share` the prior chance of being expressed, or
    None for SparseIso's Beta prior. One chain starts from the levels `start`, and one from zero.
    """
    size, samples = len(design), len(expression)
    gram, overlaps = design @ design.T, expression @ design.T
    shapes = np.full(samples, NOISE_SHAPE + design.shape[1] / 2)
    model = gram, overlaps, (expression**2).sum(axis=1), shapes, NOISE_SHAPE * noise, share or 0.0
    scratch = np.empty(size, np.int64), np.empty((size, size)), np.empty((8, max(size, samples)))

    def chain_from(levels: Array) -> Chain:
        slab = np.zeros(size)

        def advance(sweeps: int) -> tuple[Array, Array]:
            states, draws = np.empty((sweeps, size)), np.empty((sweeps, samples, size))
            run_chain(*model, levels, slab, state, states, draws, *scratch)
            return states, draws

        return advance

    chains = [chain_from(start.copy()), chain_from(np.zeros((samples, size)))]
    return run_until_settled(chains, groups, most_sweeps, tolerance)
