"""Runs the spike-and-slab sampler on a design matrix."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.published.convergence import RUN_LENGTH, Chain, Draws, RunLength, run_chains
from bayestx.assembly.published.exchange import empty_partners
from bayestx.assembly.published.spike_slab_chain import (
    ChainState,
    Conditionals,
    Statistics,
    run_chain,
)
from bayestx.core.arrays import Float64s, UInt64s
from bayestx.core.linear import product

NOISE_SHAPE = 2.0  # the prior on the variance is worth four modules


class LinearModel(NamedTuple):
    """`expression` is about levels[samples, candidates] times `design`."""

    design: Float64s  # [candidates, modules]
    expression: Float64s  # [samples, modules]
    noise: Float64s  # [samples]: the variance that the prior expects
    share: float | None  # the prior chance of being expressed; None for SparseIso's Beta prior


def sample_levels(
    model: LinearModel,
    start: Float64s,
    groups: Float64s,
    random: UInt64s,
    run_length: RunLength = RUN_LENGTH,
) -> Draws:
    """Draws of levels[samples, candidates]. One chain starts from `start`, and one from zero."""
    design, expression, noise, share = model
    samples, size = start.shape
    statistics = Statistics(
        gram=product(design, design.T),
        overlaps=product(expression, design.T),
        energies=(expression**2).sum(axis=1),
        noise_shapes=np.full(samples, NOISE_SHAPE + design.shape[1] / 2),
        noise_scales=NOISE_SHAPE * noise,
        fixed_share=share or 0.0,
    )

    def chain_from(levels: Float64s) -> Chain:
        chain = ChainState(
            levels,
            slab=np.zeros(size),
            spread=np.empty(size),
            noise=np.empty(samples),
            direction=np.empty(size),
            conditionals=Conditionals(*np.empty((len(Conditionals._fields), samples))),
            partners=empty_partners(size),
            random=random,
        )

        def advance(sweeps: int) -> tuple[Float64s, Float64s]:
            states = np.empty((sweeps, size))
            draws = np.empty((sweeps, samples, size))
            run_chain(statistics, chain, states, draws)
            return states, draws

        return advance

    chains = [chain_from(start.copy()), chain_from(np.zeros((samples, size)))]
    return run_chains(chains, groups, run_length)
