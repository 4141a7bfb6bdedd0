"""A locus as a mixture: each fragment class's chance under each candidate."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import group_by_chain
from bayestx.assembly.model.locus import evidence_of
from bayestx.assembly.model.posterior import Posterior, Problem
from bayestx.assembly.published.convergence import Draws, central_interval
from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.linear import product
from bayestx.formats.stored.candidates import PRE_MRNA

EM_STEPS = 30  # enough for a fit that only starts chains and sets scales
TINY = 1e-300  # keeps a division by nothing finite
LARGEST_SHARE = 0.999  # keeps the prior odds finite


class FragmentTable(NamedTuple):
    """Only the classes that some candidate explains. Class -1 is the fragments in introns."""

    likelihood: Float64s  # [candidates, classes]
    counts: Float64s  # [classes, samples]
    classes: Int64s  # their rows in `Topology.classes`
    effective_lengths: Float64s  # [candidates]
    eligible: Bools  # [candidates]
    groups: Float64s  # [candidates, groups]: ones for those that differ only in their outer ends


def _runs_end_to_end(problem: Problem) -> Bools:
    """[candidates]. The papers' paths run from a start site to an end site.

    Their priors charge nothing for a path that stops elsewhere, so such pieces, which `enumerate`
    also offers, would be believed too readily. They stand in only where nothing else does.
    """
    graph = problem.graph
    paths = problem.paths
    is_site = graph.steps > 0
    for side in (0, 1):
        is_site[:, side] |= np.bincount(graph.edges[:, 1 - side], minlength=len(is_site)) == 0
    first = paths.segments[paths.offsets[1:-1]]
    last = paths.segments[paths.offsets[2:] - 1]
    whole = np.append(True, is_site[first, 0] & is_site[last, 1])
    whole[problem.best] |= not whole[1:].any()
    return whole


def fragment_table(problem: Problem) -> FragmentTable:
    locus = problem.locus
    evidence = evidence_of(locus, problem.paths)
    lengths = evidence.effective_lengths
    intronic = np.zeros(problem.paths.size)
    intronic[PRE_MRNA] = locus.has_pre_mrna
    likelihood: Float64s = np.column_stack((intronic, evidence.likelihood))
    likelihood /= np.maximum(lengths, 1)[:, None]
    counts = np.vstack((problem.graph.intronic, locus.counts), dtype=float)
    kept = np.flatnonzero(likelihood.any(axis=0) & counts.any(axis=1))
    chain = group_by_chain(locus.topology, problem.paths)
    groups = (chain[:, None] == np.unique(chain)).astype(float)
    eligible = (lengths > 0) & _runs_end_to_end(problem)
    return FragmentTable(likelihood[:, kept], counts[kept], kept - 1, lengths, eligible, groups)


def fit_amounts(likelihood: Float64s, counts: Float64s | Int64s) -> Float64s:
    """Each candidate's fragments, by EM."""
    amounts = np.ones(len(likelihood))
    for _ in range(EM_STEPS):
        amounts *= product(likelihood, counts / (product(amounts, likelihood) + TINY))
    return amounts


def responsibilities(likelihood: Float64s, amounts: Float64s) -> Float64s:
    """[candidates, classes]: the share of each class that each candidate yields."""
    weighted = likelihood * amounts[:, None]
    return weighted / (weighted.sum(axis=0) + TINY)


def divide_among_samples(table: FragmentTable, totals: Float64s) -> Float64s:
    """[candidates, samples]: totals from pooled samples, split as each sample's own fit has it."""
    amounts = np.tile(totals[:, None], table.counts.shape[1])
    if amounts.shape[1] == 1:
        return amounts
    for _ in range(EM_STEPS):
        amounts *= product(
            table.likelihood, table.counts / (product(table.likelihood.T, amounts) + TINY)
        )
    amounts += TINY
    return amounts / amounts.sum(axis=1, keepdims=True) * totals[:, None]


def greedy_cover(compatible: Bools, counts: Float64s | Int64s) -> list[int]:
    """Candidates that explain all that any can, each taken for explaining most of what is left."""
    left = counts.astype(float)
    cover = []
    explains = compatible.astype(float)
    while (gains := product(explains, left)).max(initial=0) > 0:
        cover.append(int(gains.argmax()))
        left[compatible[cover[-1]]] = 0
    return cover


def prior_share(cover: list[int], candidates: int) -> float:
    """The papers' chance of being expressed: the cover's share of the candidates."""
    return min(max(len(cover), 1) / candidates, LARGEST_SHARE)


def representatives(groups: Float64s, totals: Float64s) -> Int64s:
    """The candidate that shows each group: the one with most fragments."""
    return (groups * (totals[:, None] + 1)).argmax(axis=0)


def pooled_posterior(table: FragmentTable, allowed: Int64s, draws: Draws | None) -> Posterior:
    """From draws of the allowed candidates' fragments. A count is given that it is expressed."""
    size = len(table.groups)
    confidence = np.zeros(size)
    counts = np.zeros((size, table.counts.shape[1]))
    interval = np.zeros((size, 2))
    if draws:
        means = np.zeros(size)
        means[allowed] = draws.amounts.mean(axis=0)
        shown = representatives(table.groups, means)
        totals = product(draws.amounts, table.groups[allowed])
        confidence[shown] = draws.expressed.mean(axis=0)
        interval[shown] = central_interval(totals, draws.expressed)
        mean = (totals * draws.expressed).sum(axis=0) / draws.expressed.sum(axis=0).clip(1)
        by_sample = product(table.groups.T, divide_among_samples(table, means)) + TINY
        counts[shown] = by_sample / by_sample.sum(axis=1, keepdims=True) * mean[:, None]
    converged = not draws or draws.converged
    return Posterior(confidence, counts, interval, table.effective_lengths, None, converged)
