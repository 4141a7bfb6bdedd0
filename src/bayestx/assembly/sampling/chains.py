"""The posterior over sets of candidates, summed by intron chain."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import group_by_chain
from bayestx.assembly.model.fit import Mixture, Workspace, fit_set, new_workspace
from bayestx.assembly.model.moves import list_moves
from bayestx.assembly.model.posterior import Chains, Moments, Problem
from bayestx.assembly.model.prior import LocusModel
from bayestx.assembly.sampling.set_walk import ScoredSets, walk_sets
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import solve_lower

RIVALS = 2
MAX_GROWTH = 8  # members beyond those of the best set
MOVES_PER_CANDIDATE = 30
LIKELY_RIVALS = 15  # candidates come best first, and the later ones are seldom there to replace
NEGLIGIBLE = 3e-4  # a set with less of the posterior is left out of the abundances
LONGEST_ODDS = 14.0  # nats; a chain that loses more in every set is not worth a confidence
SUREST_ODDS = 100.0  # nats; for a chain that no scored set lacks


class Expectations(NamedTuple):
    """[candidates] each, with a chain's in the row that stands for it. Zeros are averaged in."""

    is_expressed: Float64s
    abundance: Float64s
    fragments: Float64s
    squared_fragments: Float64s
    own_abundance: Float64s  # of each candidate, not of its chain


@jit(internal=True)
def _weigh_sets(sets: ScoredSets, chain_of: Int64s) -> tuple[Float64s, Float64s]:
    """The posterior of the sets that matter, and each chain's log odds over all that were scored.

    A set matters if it has much of the posterior, or is the best that holds some chain.
    """
    top = -np.inf
    for score in sets.scores:
        top = max(top, score)
    weights = np.zeros(len(sets.scores))
    total = 0.0
    within = np.zeros(len(chain_of))
    without = np.zeros(len(chain_of))
    best_set = np.full(len(chain_of), -1)
    latest_set = np.full(len(chain_of), -1)
    for index in range(len(weights)):
        weights[index] = math.exp(max(sets.scores[index] - top, -SUREST_ODDS))
        total += weights[index]
        for member in sets.members[index, : sets.sizes[index]]:
            chain = chain_of[member]
            latest_set[chain] = index
            if best_set[chain] < 0 or weights[index] > weights[best_set[chain]]:
                best_set[chain] = index
        for chain in range(len(chain_of)):
            if latest_set[chain] == index:
                within[chain] += weights[index]
            else:
                without[chain] += weights[index]
    posterior = np.zeros(len(weights))
    for index in range(len(weights)):
        if weights[index] > min(NEGLIGIBLE * total, 0.01):
            posterior[index] = weights[index]
    log_odds = np.full(len(chain_of), -np.inf)
    for chain in range(len(chain_of)):
        if within[chain]:
            log_odds[chain] = min(math.log(within[chain] / without[chain]), SUREST_ODDS)
        if log_odds[chain] > -LONGEST_ODDS:
            posterior[best_set[chain]] = weights[best_set[chain]]
    kept = 0.0
    for weight in posterior:
        kept += weight
    for index in range(len(posterior)):
        posterior[index] /= kept
    return posterior, log_odds


@jit(fast=True, internal=True)
def _average_sets(
    mix: Mixture,
    work: Workspace,
    sets: ScoredSets,
    weights: Float64s,
    chain_of: Int64s,
    in_column: Float64s,
    means: Expectations,
) -> None:
    fragments = np.empty(sets.members.shape[1])
    of_chain = np.empty(len(fragments))
    for index in range(len(weights)):
        weight = weights[index]
        if not weight:
            continue
        members = sets.members[index, : sets.sizes[index]]
        abundance = sets.abundance[index, : len(members)]
        fit_set(mix, work, members, abundance, -np.inf, np.inf)
        for i in range(len(members)):
            assigned = 0.0
            for column in range(len(mix.base)):
                assigned += in_column[column] / work.mean[column] * mix.evidence[members[i], column]
            fragments[i] = assigned * abundance[i]
            means.own_abundance[members[i]] += weight * abundance[i]
        for i in range(len(members)):
            chain = chain_of[members[i]]
            is_first = True
            count = summed_abundance = 0.0
            for j in range(len(members)):
                of_chain[j] = 0.0
                if chain_of[members[j]] == chain:
                    is_first = is_first and j >= i
                    of_chain[j] = fragments[j]
                    count += fragments[j]
                    summed_abundance += abundance[j]
            if is_first:
                variance = solve_lower(work.factor, of_chain, len(members))
                means.is_expressed[chain] += weight
                means.abundance[chain] += weight * summed_abundance
                means.fragments[chain] += weight * count
                means.squared_fragments[chain] += weight * (count * count + variance)


@jit(internal=True)
def _leaders(chain_of: Int64s, abundance: Float64s, lengths: Float64s) -> Int64s:
    """[candidates]: in the row that stands for a chain, its candidate with most fragments."""
    best = np.arange(len(chain_of))
    for path in range(len(chain_of)):
        leader = best[chain_of[path]]
        if abundance[path] * lengths[path] > abundance[leader] * lengths[leader]:
            best[chain_of[path]] = path
    return best


@jit
def _summarise(
    mix: Mixture,
    work: Workspace,
    sets: ScoredSets,
    chain_of: Int64s,
    in_column: Float64s,
    effective_lengths: Float64s,
) -> tuple[Moments, Float64s]:
    """The moments of the chains that some set has, and each candidate's mean abundance."""
    sums = np.zeros((5, len(chain_of)))
    means = Expectations(sums[0], sums[1], sums[2], sums[3], sums[4])
    weights, log_odds = _weigh_sets(sets, chain_of)
    _average_sets(mix, work, sets, weights, chain_of, in_column, means)
    leaders = _leaders(chain_of, means.own_abundance, effective_lengths)
    rows = 1 + np.flatnonzero(means.is_expressed[1:])
    table = np.empty((5, len(rows)))
    moments = Moments(np.empty_like(rows), table[0], table[1], table[2], table[3], table[4])
    for chain, row in enumerate(rows):
        chance = means.is_expressed[row]
        fragments = means.fragments[row] / chance
        moments.leaders[chain] = leaders[row]
        moments.log_odds[chain] = log_odds[row]
        moments.probability[chain] = min(chance, 1.0)
        moments.abundance[chain] = means.abundance[row] / chance
        moments.fragments[chain] = fragments
        moments.variance[chain] = max(means.squared_fragments[row] / chance - fragments**2, 1e-9)
    return moments, means.own_abundance


def _walk(problem: Problem, model: LocusModel, mix: Mixture) -> tuple[ScoredSets, bool, Workspace]:
    paths = problem.paths
    best = problem.best
    abundance = np.concatenate(
        (
            np.full(model.fixed_members, model.usual_pre_mrna()),
            model.depth_under(mix, best) / max(len(best), 1),
        )
    )
    lengths = problem.locus.graph.lengths
    limit = MOVES_PER_CANDIDATE * paths.size
    # The search forecasts no gain from contrasts, so with them its order says less.
    breadth = 2 if len(mix.contrasts.deviations) else 1
    moves = list_moves(paths, lengths, best, breadth * RIVALS, limit)
    if problem.locus.topology.short_share:  # long reads alone leave no distant sets in doubt
        likely = np.arange(1, min(paths.size, len(best) + breadth * LIKELY_RIVALS))
        elsewhere = list_moves(paths, lengths, likely, breadth * RIVALS, limit)
        moves = np.concatenate((moves, elsewhere[paths.size - 1 :]))
    state = model.start_from(mix, best, abundance, len(abundance) + MAX_GROWTH)
    work = new_workspace(len(mix.base), len(state.members))
    return *walk_sets(mix, work, moves, state, len(abundance), problem.random), work


def infer_chains(problem: Problem) -> Chains:
    model = LocusModel(problem.locus)
    mix = model.mixture(problem.paths)
    sets, converged, work = _walk(problem, model, mix)
    chain_of = group_by_chain(problem.locus, problem.paths)
    effective_lengths = problem.locus.exposure(mix.evidence).sum(axis=1)
    moments, abundance = _summarise(mix, work, sets, chain_of, model.fragments, effective_lengths)
    return Chains(model, mix, moments, chain_of, abundance, effective_lengths, converged)
