"""Bayesembler's model: a sparse prior over candidates, and each fragment's likelihood."""

import numpy as np

from bayestx.assembly.published.bayesembler_kernels import run_chain
from bayestx.assembly.published.convergence import TOLERANCE, Chain, Draws, run_until_settled
from bayestx.assembly.published.fragments import (
    fit_amounts,
    fragment_table,
    greedy_cover,
    pooled_posterior,
    prior_share,
)
from bayestx.assembly.sampling.posterior import Model, Posterior, Problem
from bayestx.core.arrays import Array

MOST_SWEEPS = 1024
MIN_COUNT = 12  # the paper's filter against pieces of transcripts


def sample_amounts(
    likelihood: Array,
    counts: Array,
    groups: Array,
    state: Array,
    tolerance: float = TOLERANCE,
    most_sweeps: int = MOST_SWEEPS,
) -> Draws:
    """Draws of each candidate's expected fragments.

    `likelihood` is [candidates, classes], and every class has a whole, positive count and a
    candidate that explains it. One chain starts from the cover, and one from the EM fit.
    """
    size, classes = likelihood.shape
    likelihood = np.ascontiguousarray(likelihood / likelihood.max(axis=0), np.float64)
    counts = counts.astype(np.int64)
    cover = greedy_cover(likelihood > 0, counts)
    share = prior_share(cover, size)

    fit = fit_amounts(likelihood, counts)
    scaled = likelihood * (np.sqrt(counts) / (fit @ likelihood))
    ridge = float(counts.sum()) ** -2  # no amount can be more uncertain than the total
    information = scaled @ scaled.T + ridge * np.eye(size)
    pull = 2 * scaled @ np.sqrt(counts) - 1
    own = information.diagonal()
    apart = (own[:, None] + own - 2 * information).clip(ridge)
    affinity = ((1 - np.eye(size)) / np.sqrt(apart)).cumsum(axis=1)
    model = likelihood, counts, share / (1 - share), information, pull, affinity
    scratch = np.empty((2, size), np.int64), np.empty((size + 1, size + 1)), np.empty((2, classes))

    def chain_from(amounts: Array) -> Chain:
        amounts[cover] += 1

        def advance(sweeps: int) -> tuple[Array, Array]:
            draws = np.empty((sweeps, size))
            run_chain(*model, amounts, state, draws, *scratch)
            return draws, draws

        return advance

    chains = [chain_from(np.zeros(size)), chain_from(np.where(fit > 1, fit, 0))]
    draws = run_until_settled(chains, groups, most_sweeps, tolerance)
    draws.amounts[:] *= counts.sum() / draws.amounts.sum(axis=1, keepdims=True)
    return draws


def infer(problem: Problem) -> Posterior:
    """With several samples, their fragments are pooled."""
    table = fragment_table(problem)
    # Multi-mapped reads make counts fractional. Rounding the running sum keeps their total.
    counts = np.diff(np.rint(table.counts.sum(axis=1).cumsum()), prepend=0)
    allowed = np.flatnonzero(table.eligible)
    likelihood = table.likelihood[allowed]
    used = (counts > 0) & likelihood.any(axis=0)
    if not used.any():
        return pooled_posterior(table, allowed, None)
    draws = sample_amounts(likelihood[:, used], counts[used], table.groups[allowed], problem.random)
    return pooled_posterior(table, allowed, draws)


MODEL = Model(infer, min_count=MIN_COUNT)
