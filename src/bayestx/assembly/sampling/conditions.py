"""Whether a transcript that is real is also expressed in each condition."""

import math

import numpy as np

from bayestx.assembly.model.contrasts import NO_CONTRASTS
from bayestx.assembly.model.fit import Mixture, Workspace, fit_set, new_workspace
from bayestx.assembly.model.posterior import Chains
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.jit import jit

USUAL_ODDS = 8.0  # that a transcript of one condition is in another too
LEVELS_SPANNED = 4.0  # by the prior of a log abundance, which the fit takes as flat
LOWER_FLOOR = 0.3  # a gene may be this much weaker in a condition with no surprise
LIKELY = 0.5  # the probability from which a chain is taken as there, when another is judged


@jit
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


def presence(chains: Chains, conditions: Int64s, judged: Int64s) -> Float64s:
    """[judged, conditions], for these candidates. `conditions` [samples] are numbered from 0."""
    model, moments = chains.model, chains.moments
    likely = moments.leaders[moments.probability >= LIKELY]
    others = np.append(np.arange(model.fixed_members), likely)
    abundance = np.full(len(chains.mix.cost), model.usual_pre_mrna())
    abundance[moments.leaders] = moments.abundance
    work = new_workspace(len(model.base), len(others) + 1)
    columns = []
    for condition in range(conditions.max() + 1):
        samples = conditions == condition
        share = samples.mean()
        mix = model.of_samples(chains.mix, samples)
        mix = mix._replace(floor=LOWER_FLOOR * share * mix.floor, contrasts=NO_CONTRASTS)
        columns.append(_bayes_factors(mix, work, others, judged, share * abundance))
    log_odds = np.column_stack(columns).clip(-30, 30) + math.log(USUAL_ODDS)
    chance = 1 / (1 + np.exp(-log_odds))
    # Being real, it is in one condition at least.
    anywhere = np.maximum(1 - (1 - chance).prod(axis=1), chance.max(axis=1))
    return chance / anywhere[:, None]
