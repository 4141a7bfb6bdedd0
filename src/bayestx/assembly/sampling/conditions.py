"""Whether a transcript that is real is also expressed in each condition."""

import math

import numpy as np

from bayestx.assembly.model.contrasts import no_contrasts
from bayestx.assembly.model.fit import Mixture, Workspace, fit_set, new_workspace
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.posterior import Chains
from bayestx.assembly.model.prior import PRE_MRNA_STEEPNESS, weigh_share
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import total_of
from bayestx.formats.stored.candidates import PRE_MRNA

USUAL_ODDS = 8.0  # that a transcript of one condition is in another too
LEVELS_SPANNED = 4.0  # by the prior of a log abundance, which the fit takes as flat
LOWER_FLOOR = 0.3  # a gene may be this much weaker in a condition with no surprise
LIKELY = 0.5  # the probability from which a chain is taken as there, when another is judged
SUREST = 30.0  # nats of evidence either way; more would round a chance to zero or one


@jit(internal=True, allocates=False)
def condition_count(conditions: Int64s) -> int:
    count = 0
    for condition in conditions:
        count = max(count, condition + 1)
    return count


@jit(internal=True)
def _bayes_factors(
    mix: Mixture, work: Workspace, others: Int64s, judged: Int64s, abundance: Float64s
) -> Float64s:
    """[judged]: the log evidence for each beside the `others`. `abundance` is by candidate."""
    members = np.empty(len(others) + 1, np.int64)
    level = np.empty(len(members))
    for i in range(len(others)):
        members[i] = others[i]
        level[i] = abundance[others[i]]
    of_others = fit_set(mix, work, members[:-1], level[:-1], -np.inf, np.inf)
    for i in range(len(others)):
        abundance[others[i]] = level[i]
    factors = np.empty(len(judged))
    for at in range(len(judged)):
        size = 0
        for other in others:
            if other != judged[at]:
                members[size] = other
                level[size] = abundance[other]
                size += 1
        if size < len(others):
            gain = of_others - fit_set(mix, work, members[:size], level[:size], -np.inf, np.inf)
        else:
            members[size] = judged[at]
            level[size] = abundance[judged[at]]
            gain = fit_set(mix, work, members, level, -np.inf, np.inf) - of_others
        factors[at] = gain + mix.cost[judged[at]] - math.log(LEVELS_SPANNED)
    return factors


@jit(internal=True)
def _mixture_in(locus: Locus, chains: Chains, samples: Int64s, part: float) -> Mixture:
    """The same candidates, with the fragments of these samples, which are this `part` of all."""
    mix = chains.mix
    pooled = np.zeros(len(locus.pooled))
    for row in range(len(pooled)):
        for sample in samples:
            pooled[row] += locus.counts[row, sample]
    share = (total_of(pooled) + 1) / (total_of(locus.pooled) + 1)
    weight, base = weigh_share(locus, pooled, chains.model.depth, share)
    floor = np.empty(len(mix.floor))
    steepness = np.empty(len(floor))
    for path in range(len(floor)):
        floor[path] = LOWER_FLOOR * part * mix.floor[path]
        steepness[path] = mix.steepness[path]
    steepness[PRE_MRNA] = PRE_MRNA_STEEPNESS + share * locus.intronic
    return Mixture(
        mix.evidence, mix.ranges, weight, base, floor, steepness, mix.cost, no_contrasts()
    )


@jit(internal=True)
def _likely_members(chains: Chains) -> Int64s:
    moments = chains.moments
    size = chains.model.fixed_members
    members = np.full(size + len(moments.leaders), PRE_MRNA)
    for chain, leader in enumerate(moments.leaders):
        members[size] = leader
        size += moments.probability[chain] >= LIKELY
    return members[:size]


@jit(internal=True)
def presence(locus: Locus, chains: Chains, conditions: Int64s, judged: Int64s) -> Float64s:
    """[judged, conditions], for these candidates. `conditions` [samples] are numbered from 0."""
    moments = chains.moments
    others = _likely_members(chains)
    work = new_workspace(len(chains.mix.base), len(others) + 1)
    chance = np.empty((len(judged), condition_count(conditions)))
    samples = np.empty(len(conditions), np.int64)
    for condition in range(chance.shape[1]):
        size = 0
        for sample in range(len(conditions)):
            samples[size] = sample
            size += conditions[sample] == condition
        part = size / len(conditions)
        abundance = np.full(len(chains.mix.cost), part * chains.model.usual_pre_mrna)
        for chain, leader in enumerate(moments.leaders):
            abundance[leader] = part * moments.abundance[chain]
        mix = _mixture_in(locus, chains, samples[:size], part)
        for at, factor in enumerate(_bayes_factors(mix, work, others, judged, abundance)):
            chance[at, condition] = 1 / (
                1 + math.exp(-min(max(factor, -SUREST), SUREST)) / USUAL_ODDS
            )
    for own in chance:  # being real, it is in one condition at least
        nowhere = 1.0
        highest = 0.0
        for value in own:
            nowhere *= 1 - value
            highest = max(highest, value)
        for condition in range(len(own)):
            own[condition] /= max(1 - nowhere, highest)
    return chance
