"""The posterior over sets of candidates, summed by intron chain."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.evidence import Locus
from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture, new_scratch
from bayestx.assembly.model.likelihood import Topology
from bayestx.assembly.model.moves import list_moves
from bayestx.assembly.model.prior import LocusModel
from bayestx.assembly.sampling.posterior import Problem
from bayestx.assembly.sampling.set_walk import summarise_sets, walk_sets
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

RIVALS = 3
MOVES_PER_CANDIDATE = 30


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
    return _first_alike(locus.topology, paths, locus.junction_keys(paths))


@jit
def _first_alike(graph: Topology, paths: Paths, keys: Array) -> Array:
    stretch, first = np.arange(len(graph.lengths)), np.arange(len(keys))
    for edge in range(len(graph.edges)):
        if not graph.is_junction[edge]:
            stretch[graph.edges[edge, 1]] = stretch[graph.edges[edge, 0]]
    for path in range(1, len(keys)):
        if keys[path] == 0:
            keys[path] = stretch[paths.segments[paths.offsets[path]]] + 1
        for other in range(path):
            if keys[other] == keys[path]:
                first[path] = other
                break
    return first


@jit
def _given_expressed(
    sums: Array, chain_of: Array, fragments: Array, heat: float
) -> tuple[Array, ...]:
    """For each chain that has a chance: its candidate with most `fragments`, its probability, and
    if it is expressed its abundance, fragments and their variance."""
    best, size = np.arange(len(chain_of)), 0
    for path in range(len(chain_of)):
        if fragments[path] > fragments[best[chain_of[path]]]:
            best[chain_of[path]] = path
    table = np.zeros((4, len(chain_of)))
    for chain in range(1, len(chain_of)):
        chance = sums[chain, 0]
        if chance > 0:
            # The tempered likelihood counts each fragment as less than one.
            count, square = heat * sums[chain, 2] / chance, heat * heat * sums[chain, 3] / chance
            table[0, size], table[1, size] = min(chance, 1.0), sums[chain, 1] / chance
            table[2, size], table[3, size] = count, max(square - count * count, 1e-9)
            best[size], size = best[chain], size + 1
    return best[:size], table[0][:size], table[1][:size], table[2][:size], table[3][:size]


def infer_chains(problem: Problem) -> Chains:
    locus, paths = problem.locus, problem.paths
    model = LocusModel(locus)
    mix = model.mixture(paths)
    work, fixed = new_scratch(len(mix.base)), int(locus.has_pre_mrna)
    best = problem.best[: MAX_MEMBERS - fixed]
    size, (sets, levels) = fixed + len(best), model.starting_sets()
    sets[1, fixed:size] = best
    levels[1, fixed:size] = model.depth_under(mix, best) / max(len(best), 1)
    limit, lengths = MOVES_PER_CANDIDATE * paths.size, locus.graph.lengths
    near_best = list_moves(paths, lengths, best, RIVALS, limit)
    elsewhere = list_moves(paths, lengths, np.arange(1, paths.size), RIVALS, limit)
    moves = np.concatenate((near_best, elsewhere[paths.size - 1 :]))
    scores, members, abundances, converged = walk_sets(
        mix, work, moves, sets, levels, size, problem.random
    )
    chain_of = group_by_chain(locus, paths)
    sums, mean_abundance = summarise_sets(mix, work, scores, members, abundances, chain_of)
    effective_lengths = locus.exposure(mix.evidence).sum(axis=1)
    leaders, probability, abundance, fragments, variance = _given_expressed(
        sums, chain_of, mean_abundance * effective_lengths, model.heat
    )
    return Chains(
        model, mix, leaders, chain_of, probability, abundance, fragments, variance,
        mean_abundance, effective_lengths, converged,
    )  # fmt: skip
