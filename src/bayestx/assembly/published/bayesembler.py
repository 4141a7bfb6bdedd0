"""Bayesembler (Maretty, Sibbesen and Krogh 2014): a sparse mixture of the candidates."""

import numpy as np

from bayestx.assembly.model.posterior import Model, Posterior, Problem
from bayestx.assembly.published.bayesembler_chain import ChainState, Mixture, run_chain
from bayestx.assembly.published.convergence import RUN_LENGTH, Chain, Draws, RunLength, run_chains
from bayestx.assembly.published.exchange import empty_partners
from bayestx.assembly.published.mixture import (
    fit_amounts,
    fragment_table,
    greedy_cover,
    pooled_posterior,
    prior_share,
)
from bayestx.core.arrays import Float64s, Int64s, UInt64s
from bayestx.core.linear import product

MIN_COUNT = 12  # the paper's filter against pieces of transcripts


def _mixture(likelihood: Float64s, counts: Int64s, fit: Float64s, share: float) -> Mixture:
    """With the log-likelihood's second-order expansion about the amounts `fit`."""
    identity = np.eye(len(likelihood))
    scaled = likelihood * (np.sqrt(counts) / product(fit, likelihood))
    ridge = float(counts.sum()) ** -2  # no amount can be more uncertain than the total
    information = product(scaled, scaled.T) + ridge * identity
    pull = 2 * product(scaled, np.sqrt(counts)) - 1
    own = information.diagonal()
    distances = np.sqrt((own[:, None] + own - 2 * information).clip(ridge))
    affinity = ((1 - identity) / distances).cumsum(axis=1)
    return Mixture(likelihood, counts, share / (1 - share), information, pull, affinity)


def sample_amounts(
    likelihood: Float64s,
    counts: Int64s,
    groups: Float64s,
    random: UInt64s,
    run_length: RunLength = RUN_LENGTH,
) -> Draws:
    """Draws of each candidate's expected fragments.

    `likelihood` is [candidates, classes], and every class has a positive count and a candidate
    that explains it. One chain starts from the cover, and one from the EM fit.
    """
    size, classes = likelihood.shape
    likelihood = np.ascontiguousarray(likelihood / likelihood.max(axis=0), np.float64)
    cover = greedy_cover(likelihood > 0, counts)
    fit = fit_amounts(likelihood, counts)
    mixture = _mixture(likelihood, counts, fit, prior_share(cover, size))

    def chain_from(amounts: Float64s) -> Chain:
        amounts[cover] += 1
        chain = ChainState(
            amounts,
            means=np.empty(classes),
            change=np.empty(classes),
            assigned=np.empty(size, np.int64),
            order=np.empty(size, np.int64),
            chances=np.empty(size + 1),
            partners=empty_partners(size),
            random=random,
        )

        def advance(sweeps: int) -> tuple[Float64s, Float64s]:
            draws = np.empty((sweeps, size))
            run_chain(mixture, chain, draws)
            return draws, draws

        return advance

    chains = [chain_from(np.zeros(size)), chain_from(np.where(fit > 1, fit, 0))]
    draws = run_chains(chains, groups, run_length)
    draws.amounts[:] *= counts.sum() / draws.amounts.sum(axis=1, keepdims=True)
    return draws


def infer(problem: Problem) -> Posterior:
    """With several samples, their fragments are pooled."""
    table = fragment_table(problem)
    # Multi-mapped reads make counts fractional. Rounding the running sum keeps their total.
    counts = np.diff(np.rint(table.counts.sum(axis=1).cumsum()), prepend=0).astype(np.int64)
    allowed = np.flatnonzero(table.eligible)
    likelihood = table.likelihood[allowed]
    used = (counts > 0) & likelihood.any(axis=0)
    if not used.any():
        return pooled_posterior(table, allowed, None)
    draws = sample_amounts(likelihood[:, used], counts[used], table.groups[allowed], problem.random)
    return pooled_posterior(table, allowed, draws)


MODEL = Model(infer, min_count=MIN_COUNT)
