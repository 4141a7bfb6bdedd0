"""The posterior over sets of candidates, summed by intron chain."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import group_by_chain
from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture, Workspace, fit_set, new_workspace
from bayestx.assembly.model.moves import list_moves
from bayestx.assembly.model.posterior import Chains, Problem
from bayestx.assembly.model.prior import LocusModel
from bayestx.assembly.sampling.set_walk import ScoredSets, walk_sets
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import solve_lower

RIVALS = 3
MOVES_PER_CANDIDATE = 30
NEGLIGIBLE = 3e-4  # a set with less of the posterior is left out of the abundances


class Expectations(NamedTuple):
    """[candidates] each, with a chain's in the row that stands for it. Zeros are averaged in."""

    is_expressed: Float64s
    abundance: Float64s
    fragments: Float64s  # tempered
    squared_fragments: Float64s
    own_abundance: Float64s  # of each candidate, not of its chain


@jit(internal=True)
def _set_weights(scores: Float64s) -> Float64s:
    top = -np.inf
    for score in scores:
        top = max(top, score)
    total = 0.0
    for score in scores:
        total += math.exp(score - top)
    weights = np.zeros(len(scores))
    kept = 0.0
    for index in range(len(scores)):
        weight = math.exp(scores[index] - top)
        if weight > min(NEGLIGIBLE * total, 0.01):
            weights[index] = weight
            kept += weight
    for index in range(len(scores)):
        weights[index] /= kept
    return weights


@jit(fast=True)
def _average_sets(
    mix: Mixture, work: Workspace, sets: ScoredSets, chain_of: Int64s, means: Expectations
) -> None:
    fragments = np.empty(sets.members.shape[1])
    of_chain = np.empty(len(fragments))
    weights = _set_weights(sets.scores)
    for index in range(len(weights)):
        weight = weights[index]
        if not weight:
            continue
        members = sets.members[index, : sets.sizes[index]]
        abundance = sets.abundance[index, : len(members)]
        fit_set(mix, work, members, abundance, -np.inf)
        for i in range(len(members)):
            assigned = 0.0
            for column in range(len(mix.base)):
                assigned += max(work.slope[column], 0.0) * mix.evidence[members[i], column]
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


@jit
def _leaders(chain_of: Int64s, fragments: Float64s) -> Int64s:
    """[candidates]: in the row that stands for a chain, its candidate with most `fragments`."""
    best = np.arange(len(chain_of))
    for path in range(len(chain_of)):
        if fragments[path] > fragments[best[chain_of[path]]]:
            best[chain_of[path]] = path
    return best


def _walk(problem: Problem, model: LocusModel, mix: Mixture) -> tuple[ScoredSets, bool]:
    paths = problem.paths
    best = problem.best[: MAX_MEMBERS - model.fixed_members]
    abundance = np.concatenate(
        (
            np.full(model.fixed_members, model.usual_pre_mrna()),
            model.depth_under(mix, best) / max(len(best), 1),
        )
    )
    lengths = problem.locus.graph.lengths
    limit = MOVES_PER_CANDIDATE * paths.size
    near_best = list_moves(paths, lengths, best, RIVALS, limit)
    elsewhere = list_moves(paths, lengths, np.arange(1, paths.size), RIVALS, limit)
    moves = np.concatenate((near_best, elsewhere[paths.size - 1 :]))
    state = model.start_from(mix, best, abundance)
    work = new_workspace(len(mix.base))
    return walk_sets(mix, work, moves, state, len(abundance), problem.random)


def infer_chains(problem: Problem) -> Chains:
    model = LocusModel(problem.locus)
    mix = model.mixture(problem.paths)
    sets, converged = _walk(problem, model, mix)
    chain_of = group_by_chain(problem.locus, problem.paths)
    means = Expectations(*np.zeros((len(Expectations._fields), len(chain_of))))
    _average_sets(mix, new_workspace(len(mix.base)), sets, chain_of, means)
    effective_lengths = problem.locus.exposure(mix.evidence).sum(axis=1)
    rows = 1 + np.flatnonzero(means.is_expressed[1:])
    chance = means.is_expressed[rows]
    # The tempered likelihood counts each fragment as less than one.
    fragments = model.temperature * means.fragments[rows] / chance
    squared = model.temperature * model.temperature * means.squared_fragments[rows] / chance
    return Chains(
        model=model,
        mix=mix,
        leaders=_leaders(chain_of, means.own_abundance * effective_lengths)[rows],
        chain_of=chain_of,
        probability=np.minimum(chance, 1.0),
        abundance=means.abundance[rows] / chance,
        fragments=fragments,
        variance=np.maximum(squared - fragments * fragments, 1e-9),
        mean_abundance=means.own_abundance,
        effective_lengths=effective_lengths,
        converged=converged,
    )
