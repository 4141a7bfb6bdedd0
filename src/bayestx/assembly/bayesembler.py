"""Bayesembler's model: a sparse prior over candidates, and each fragment's likelihood."""

import numpy as np

from bayestx.assembly.bayesembler_kernels import run_chain
from bayestx.assembly.convergence import TOLERANCE, Chain, Draws, run_until_settled
from bayestx.core.arrays import Array

EM_STEPS = 30  # enough for a fit that only shapes proposals
MOST_SWEEPS = 2048
HIGHEST_SHARE = 0.999  # keeps the prior odds finite when the cover takes every candidate


def greedy_cover(compatible: Array, counts: Array) -> list[int]:
    """Candidates that explain every class, each taken for explaining the most of what is left."""
    left, cover = counts.astype(float), []
    explains = compatible.astype(float)
    while (gains := explains @ left).max(initial=0) > 0:
        cover.append(int(gains.argmax()))
        left[compatible[cover[-1]]] = 0
    return cover


def fit_amounts(likelihood: Array, counts: Array) -> Array:
    """Expected fragments of each candidate, by EM. Every class must have fragments."""
    amounts = np.ones(len(likelihood))
    for _ in range(EM_STEPS):
        amounts *= likelihood @ (counts / (amounts @ likelihood))
    return amounts


def sample_amounts(
    likelihood: Array,
    counts: Array,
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
    share = min(len(cover) / size, HIGHEST_SHARE)

    fit = fit_amounts(likelihood, counts)
    scaled = likelihood * (np.sqrt(counts) / (fit @ likelihood))
    information = scaled @ scaled.T + np.eye(size) / float(counts.sum()) ** 2
    pull = 2 * scaled @ np.sqrt(counts) - 1
    scratch = np.empty((2, size), np.int64), np.empty((size + 1, size + 1)), np.empty((2, classes))

    def chain_from(amounts: Array) -> Chain:
        amounts[cover] += 1

        def advance(sweeps: int) -> tuple[Array, Array]:
            draws = np.empty((sweeps, size))
            odds = share / (1 - share)
            run_chain(likelihood, counts, odds, information, pull, amounts, state, draws, *scratch)
            return draws > 0, draws

        return advance

    chains = [chain_from(np.zeros(size)), chain_from(np.where(fit > 1, fit, 0))]
    draws = run_until_settled(chains, most_sweeps, tolerance)
    draws.amounts[:] *= counts.sum() / draws.amounts.sum(axis=1, keepdims=True)
    return draws
