"""The posterior over sets of candidates, summed by intron chain."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.posterior import Problem
from bayestx.assembly.set_walk import summarise_sets, walk_sets
from bayestx.candidates.evidence import Locus
from bayestx.candidates.fit import MAX_MEMBERS, Mixture, new_scratch
from bayestx.candidates.moves import NONE, list_moves
from bayestx.candidates.prior import LocusModel
from bayestx.core.arrays import Array
from bayestx.core.ragged import Paths

RIVALS = 3
MOVES_PER_CANDIDATE = 30
NEGLIGIBLE = 3e-4  # a set with less of the posterior is left out of the abundances


class Chains(NamedTuple):
    """Candidates that differ only in their outer ends are one chain, shown by the best of them."""

    model: LocusModel
    mix: Mixture
    leaders: Array  # [chains]: the candidate that shows each
    chain_of: Array  # [candidates]: a candidate that stands for its chain
    probability: Array  # [chains]
    abundance: Array  # [chains], as are the next two: given that it is expressed
    fragments: Array
    variance: Array
    mean_abundance: Array  # [candidates], zeros included
    effective_lengths: Array  # [candidates]
    converged: bool


def group_by_chain(locus: Locus, paths: Paths) -> Array:
    """int64[paths]: the first path with the same junctions; with none, on the same stretch."""
    keys = locus.junction_keys(paths)
    stretch = np.arange(len(locus.graph.lengths))
    if len(plain := np.flatnonzero(keys[1:] == 0) + 1):
        for source, target in locus.graph.edges[~locus.is_junction].tolist():
            stretch[target] = stretch[source]
        keys[plain] = stretch[paths.segments[paths.offsets[plain]]] + 1
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]


def infer_chains(problem: Problem) -> Chains:
    locus, paths = problem.locus, problem.paths
    model = LocusModel(locus)
    mix = model.mixture(paths)
    work, fixed = new_scratch(len(mix.base)), int(locus.has_pre_mrna)
    best = problem.best[: MAX_MEMBERS - fixed]
    size = fixed + len(best)
    sets, levels = np.zeros((2, MAX_MEMBERS + 2), np.int64), np.empty((2, MAX_MEMBERS + 2))
    sets[1, fixed:size], levels[1, fixed:size] = (
        best,
        model.depth_under(mix, best) / max(len(best), 1),
    )
    levels[1, :fixed] = locus.library.noise * model.depth.mean()
    limit, lengths = MOVES_PER_CANDIDATE * paths.size, locus.graph.lengths
    near_best = list_moves(paths, lengths, best, RIVALS, limit)
    elsewhere = list_moves(paths, lengths, np.arange(1, paths.size), RIVALS, limit)
    moves = np.concatenate((near_best, elsewhere[paths.size - 1 :]))
    scores, members, abundances, converged = walk_sets(
        mix, work, moves, sets, levels, size, problem.random
    )
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    likely = weights > min(NEGLIGIBLE, weights.max() / 100)
    weights, members, abundances = (
        weights[likely] / weights[likely].sum(),
        members[likely],
        abundances[likely],
    )

    chain_of = group_by_chain(locus, paths)
    sums = summarise_sets(mix, work, members, abundances, weights, chain_of)
    held = members != NONE
    mean_abundance = np.bincount(members[held], (abundances * weights[:, None])[held], paths.size)
    chains = np.flatnonzero(sums[1:, 0]) + 1
    probability, abundance, count, square = sums[chains].T
    effective_lengths = locus.exposure(mix.evidence).sum(axis=1, dtype=float)
    order = np.lexsort((-mean_abundance * effective_lengths, chain_of))
    leaders = order[chain_of[order].searchsorted(chains)]
    # The tempered likelihood counts each fragment as less than one.
    count = model.heat * count / probability
    variance = np.maximum(model.heat**2 * square / probability - count * count, 1e-9)
    return Chains(
        model, mix, leaders, chain_of, np.minimum(probability, 1), abundance / probability,
        count, variance, mean_abundance, effective_lengths, converged,
    )  # fmt: skip
