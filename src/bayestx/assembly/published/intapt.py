"""IntAPT (Shi 2017, chapter 3): a phenotype's samples share which candidates are expressed."""

import math

import numpy as np

from bayestx.assembly.model.likelihood import tally_flow
from bayestx.assembly.model.posterior import Model, Posterior, Problem
from bayestx.assembly.published.convergence import central_interval
from bayestx.assembly.published.mixture import greedy_cover, prior_share, representatives
from bayestx.assembly.published.regression import Regression
from bayestx.core.arrays import Bools, Int64s
from bayestx.core.linear import product

# An error of sequencing or alignment seldom recurs, so a junction must be seen in this many of a
# phenotype's samples, or in half of them if that is fewer.
SUPPORTING_SAMPLES = 2
KEPT_DRAWS = 128  # evenly spaced, so that phenotypes whose runs differ in length can be summed


def recurrent(problem: Problem, samples: Int64s) -> Bools:
    """[candidates]: whether enough of these samples have a read on each of its junctions."""
    locus = problem.locus
    paths = problem.paths
    flows = (tally_flow(locus.topology, locus.counts[:, s].astype(float))[0] for s in samples)
    support = np.sum([flow > 0 for flow in flows], axis=0)
    rare = locus.topology.is_junction & (
        support < min(SUPPORTING_SAMPLES, math.ceil(len(samples) / 2))
    )
    as_key = np.array([len(problem.graph.lengths), 1])
    steps = np.column_stack((paths.segments[:-1], paths.segments[1:])) @ as_key  # integers
    owner = np.repeat(np.arange(paths.size), np.diff(paths.offsets))
    rare_steps = problem.graph.edges[rare] @ as_key  # integers
    failing = np.isin(steps, rare_steps) & (owner[1:] == owner[:-1])
    return np.bincount(owner[1:][failing], minlength=paths.size) == 0


def infer(problem: Problem) -> Posterior:
    regression = Regression(problem)
    table = regression.table
    phenotypes = problem.phenotypes
    converged = True
    size, groups = table.groups.shape
    confidence = np.zeros((groups, phenotypes.max() + 1))
    counts = np.zeros((groups, len(phenotypes)))
    totals = np.zeros((KEPT_DRAWS, size))
    for phenotype in range(confidence.shape[1]):
        samples = np.flatnonzero(phenotypes == phenotype)
        allowed = np.flatnonzero(regression.eligible & recurrent(problem, samples))
        if not len(allowed):
            continue
        own = table.counts[:, samples]
        cover = greedy_cover(table.likelihood[allowed] > 0, own.sum(axis=1))
        if draws := regression.sample(allowed, own, prior_share(cover, len(allowed))):
            amounts = draws.amounts[np.arange(KEPT_DRAWS) * len(draws.amounts) // KEPT_DRAWS]
            confidence[:, phenotype] = draws.expressed.mean(axis=0)
            counts[:, samples] = np.median(product(amounts, table.groups[allowed]), axis=0).T
            totals[:, allowed] += amounts.sum(axis=1)
            converged &= draws.converged
    shown = np.eye(size)[:, representatives(table.groups, totals.mean(axis=0))]
    totals = product(totals, table.groups)
    interval = central_interval(totals, np.ones(totals.shape, bool))
    return Posterior(
        product(shown, confidence.max(axis=1)),
        product(shown, counts),
        product(shown, interval),
        table.effective_lengths,
        product(shown, confidence),
        converged,
    )


MODEL = Model(infer, per_phenotype=True)
