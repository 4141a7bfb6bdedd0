"""Kernels of the default model: a random walk over sets of candidates, and its summary."""

import math

import numpy as np

from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture, Scratch, fill_mean, fit_set
from bayestx.assembly.model.moves import (
    HOPELESS,
    NONE,
    adopt,
    direction,
    item_key,
    key_slot,
    propose,
)
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.random import uniform

MAX_SETS = 4096
MAX_SWEEPS = 60
# Stop once this many sweeps running have each added less than this share of the mass found.
QUIET_SWEEPS = 3
QUIET_SHARE = 0.01
# A bad move mostly stays bad, so it sits out a sweep for each nat that it loses beyond these.
TOLERATED_LOSS = 3.0
NEGLIGIBLE = 3e-4  # a set with less of the posterior is left out of the abundances
HEAT = 1.3  # the walk only has to find the sets, and finds them sooner when flattened


@jit
def walk_sets(
    mix: Mixture, work: Scratch, moves: Array, sets: Array, levels: Array, size: int, random: Array
) -> tuple[Array, Array, Array, bool]:
    """Walk from the set in row 1, by heat-bath steps, and score each set met once.

    Returns their scores, members (padded with NONE) and abundances, and whether the walk had
    stopped finding posterior mass.
    """
    width = min(len(mix.cost), size + 8, MAX_MEMBERS)
    scores = np.empty(MAX_SETS)
    members, abundances = np.empty((MAX_SETS, width), np.int64), np.empty((MAX_SETS, width))
    keys, owner = np.zeros(2 * MAX_SETS, np.int64), np.empty(2 * MAX_SETS, np.int64)
    present, mean = np.zeros(len(mix.cost), np.bool_), np.empty(len(mix.base))
    top = score = adopt(mix, work, mean, present, sets, levels, size)
    key, count, quiet, mass, found = 1, 0, 0, 0.0, 0.0
    for i in range(size):
        key += item_key(sets[0, i])
    rest_until = np.zeros((len(moves), 2))
    for sweep in range(MAX_SWEEPS):
        for move in range(-1 if count == 0 else 0, len(moves)):
            proposed, reached = size, key
            if move >= 0:
                leaving = direction(moves, move, present)
                if leaving == NONE or sweep < rest_until[move, leaving // 2]:
                    continue
                for place in range(4):
                    if moves[move, place] != NONE:
                        sign = -1 if place // 2 == leaving // 2 else 1
                        reached += sign * item_key(moves[move, place])
                        proposed += sign
            slot = key_slot(keys, reached)
            if keys[slot] == 0:
                if proposed > width or count == MAX_SETS:
                    continue
                scores[count] = score
                if move >= 0:
                    propose(mix, mean, moves[move], leaving, sets, levels, size)
                    scores[count] = fit_set(mix, work, sets[1], levels[1], proposed, top - HOPELESS)
                for i in range(width):
                    members[count, i] = sets[1, i] if i < proposed else NONE
                    abundances[count, i] = levels[1, i] if i < proposed else 0.0
                if scores[count] > top:
                    rescale, top = math.exp(top - scores[count]), scores[count]
                    mass, found = mass * rescale, found * rescale
                found += math.exp(scores[count] - top)
                keys[slot], owner[slot] = reached, count
                count += 1
            other = owner[slot]
            if move >= 0:
                rest_until[move, leaving // 2] = sweep + score - scores[other] - TOLERATED_LOSS
            if move >= 0 and uniform(random) * (1 + math.exp((score - scores[other]) / HEAT)) < 1:
                for i in range(size):
                    present[sets[0, i]] = False
                for i in range(proposed):
                    sets[0, i], levels[0, i] = members[other, i], abundances[other, i]
                    present[sets[0, i]] = True
                size, key, score = proposed, reached, scores[other]
                fill_mean(mix, mean, sets[0], levels[0], size)
        quiet = quiet + 1 if found < QUIET_SHARE * mass else 0
        mass, found = mass + found, 0.0
        if quiet == QUIET_SWEEPS or count == MAX_SETS:
            break
    return scores[:count], members[:count], abundances[:count], quiet == QUIET_SWEEPS


@jit(internal=True)
def _set_weights(scores: Array) -> Array:
    top, total, kept, weights = -np.inf, 0.0, 0.0, np.zeros(len(scores))
    for score in scores:
        top = max(top, score)
    for score in scores:
        total += math.exp(score - top)
    for index in range(len(scores)):
        weight = math.exp(scores[index] - top)
        if weight > min(NEGLIGIBLE * total, 0.01):
            weights[index], kept = weight, kept + weight
    for index in range(len(scores)):
        weights[index] /= kept
    return weights


@jit(fast=True)
def summarise_sets(
    mix: Mixture, work: Scratch, scores: Array, members: Array, abundances: Array, chain_of: Array
) -> tuple[Array, Array]:
    """Posterior means. First float64[candidates, 4], with a chain's in its own row: of whether it
    is expressed, its abundance, its fragments and their square. Then each candidate's abundance.
    """
    sums, mean_abundance = np.zeros((len(chain_of), 4)), np.zeros(len(chain_of))
    counts, solved = np.empty(members.shape[1]), np.empty(members.shape[1])
    weights = _set_weights(scores)
    for index in range(len(weights)):
        if not weights[index]:
            continue
        held, level, size = members[index], abundances[index], 0
        while size < len(held) and held[size] != NONE:
            size += 1
        fit_set(mix, work, held, level, size, -np.inf)
        for i in range(size):
            assigned = 0.0
            for column in range(len(mix.base)):
                assigned += max(work.ratio[column], 0.0) * mix.evidence[held[i], column]
            counts[i] = assigned * level[i]
            mean_abundance[held[i]] += weights[index] * level[i]
        for i in range(size):
            chain, seen = chain_of[held[i]], False
            for j in range(i):
                seen = seen or chain_of[held[j]] == chain
            count = abundance = variance = 0.0
            for j in range(0 if seen else size):
                solved[j] = counts[j] if chain_of[held[j]] == chain else 0.0
                abundance += level[j] if chain_of[held[j]] == chain else 0.0
                count += solved[j]
                for k in range(j):
                    solved[j] -= work.factor[j, k] * solved[k]
                solved[j] /= work.factor[j, j]
                variance += solved[j] * solved[j]
            sums[chain, 0] += 0.0 if seen else weights[index]
            sums[chain, 1] += weights[index] * abundance
            sums[chain, 2] += weights[index] * count
            sums[chain, 3] += weights[index] * (count * count + variance)
    return sums, mean_abundance
