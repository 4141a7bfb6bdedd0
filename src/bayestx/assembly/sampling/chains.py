"""The posterior over sets of candidates, summed by intron chain."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import group_by_chain
from bayestx.assembly.model.fit import Mixture, Workspace, fit_set, new_workspace
from bayestx.assembly.model.likelihood import fill_evidence, no_rows, segment_exposures
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.moves import list_moves, start_from
from bayestx.assembly.model.posterior import Chains, Moments
from bayestx.assembly.model.prior import LocusModel, depth_under, mixture_of, model_of
from bayestx.assembly.sampling.set_walk import ScoredSets, walk_sets
from bayestx.core.arrays import Float64s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.linear import solve_lower, total_of
from bayestx.core.ragged import Paths
from bayestx.core.sorting import indices_above
from bayestx.formats.stored.candidates import PRE_MRNA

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


@jit(internal=True)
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
    rows = indices_above(means.is_expressed, 0.0)
    rows = rows[1:] if means.is_expressed[PRE_MRNA] > 0 else rows
    table = np.empty((5, len(rows)))
    moments = Moments(
        np.empty(len(rows), np.int64), table[0], table[1], table[2], table[3], table[4]
    )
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


@jit(internal=True)
def _moves_about(locus: Locus, mix: Mixture, paths: Paths, best: Int64s) -> Int64s:
    lengths = locus.topology.lengths
    candidates = len(mix.cost)
    limit = MOVES_PER_CANDIDATE * candidates
    # The search forecasts no gain from contrasts, so with them its order says less.
    breadth = 2 if len(mix.contrasts.deviations) else 1
    near = list_moves(paths, lengths, best, breadth * RIVALS, limit)
    if not locus.topology.short_share:  # long reads alone leave no distant sets in doubt
        return near
    likely = np.arange(min(candidates, len(best) + breadth * LIKELY_RIVALS))[1:]
    # Both lists begin with every addition.
    far = list_moves(paths, lengths, likely, breadth * RIVALS, limit)[candidates - 1 :]
    moves = np.empty((len(near) + len(far), 4), np.int64)
    for at in range(len(moves)):
        for place in range(4):
            moves[at, place] = near[at, place] if at < len(near) else far[at - len(near), place]
    return moves


@jit(internal=True)
def _posterior_of(
    locus: Locus, model: LocusModel, mix: Mixture, paths: Paths, best: Int64s, random: UInt64s
) -> Chains:
    abundance = np.full(model.fixed_members + len(best), model.usual_pre_mrna)
    for at in range(len(best)):
        abundance[model.fixed_members + at] = depth_under(mix, best[at]) / len(best)
    state = start_from(mix, best, abundance, len(abundance) + MAX_GROWTH)
    work = new_workspace(len(mix.base), len(state.members))
    moves = _moves_about(locus, mix, paths, best)
    sets, converged = walk_sets(mix, work, moves, state, len(abundance), random)
    chain_of = group_by_chain(locus.topology, paths)
    exposures = segment_exposures(locus.topology, mix.evidence)
    effective_lengths = np.empty(len(exposures))
    for path in range(len(exposures)):
        effective_lengths[path] = total_of(exposures[path])
    moments, means = _summarise(mix, work, sets, chain_of, model.fragments, effective_lengths)
    return Chains(model, mix, moments, chain_of, means, effective_lengths, converged)


@jit(internal=True, apart=True)
def infer_chains(locus: Locus, paths: Paths, best: Int64s, random: UInt64s) -> Chains:
    """`paths` are the candidates, and the walk starts from the set `best`."""
    model = model_of(locus)
    rows = fill_evidence(locus.topology, paths, locus.has_pre_mrna, no_rows())
    return _posterior_of(locus, model, mixture_of(locus, model, paths, rows), paths, best, random)
