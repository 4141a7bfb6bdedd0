"""The Gibbs sampler of SparseIso and IntAPT (Shi 2017, chapters 2 and 3).

Each sample's module expression B is normal about X times its `levels`, with variance `noise`. A
level is half-normal with variance `spread` (slab) or SPIKE * spread (spike). The samples share each
candidate's state and spread. Read `run_chain`, at the end, first.
"""

import math
from typing import NamedTuple

from bayestx.assembly.published.exchange import Partners, factor_partners, pick_partner, regress
from bayestx.core.arrays import Float64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.random import beta, gamma, normal, uniform

SPIKE = 5e-5
SPREAD_SHAPE = SPREAD_SCALE = 1.0
EXPRESSED_PRIOR, SILENT_PRIOR = 1.0, 9.0  # SparseIso's Beta prior on the share expressed
# Sweeps take turns: a level moves alone, against one partner, or against all that are expressed.
TURNS = 4
ALONE = 0
AGAINST_ALL = 2
FAR_TAIL = 25.0  # erfc underflows not far beyond
HALF_LOG_TAU = 0.5 * math.log(math.tau)


class Statistics(NamedTuple):
    """All that the sampler needs of the data and the priors."""

    gram: Float64s  # [candidates, candidates]: X'X
    overlaps: Float64s  # [samples, candidates]: X'B
    energies: Float64s  # [samples]: B'B
    noise_shapes: Float64s  # [samples]: the posterior's
    noise_scales: Float64s  # [samples]: the prior's
    fixed_share: float  # the prior chance of being expressed; 0 has it drawn


class Conditionals(NamedTuple):
    """Before its own prior, one candidate's level t has the density exp(slope t - precision t²/2)
    between low and high. Each is [samples]."""

    slopes: Float64s
    precisions: Float64s
    lows: Float64s
    highs: Float64s


class ChainState(NamedTuple):
    levels: Float64s  # [samples, candidates]
    slab: Float64s  # [candidates]: 1.0 if expressed, or 0.0
    spread: Float64s  # [candidates]
    noise: Float64s  # [samples]; the rest is scratch
    direction: Float64s  # [candidates]: gram times the direction of a move
    conditionals: Conditionals
    partners: Partners
    random: UInt64s


@jit(internal=True)
def _log_tail(x: float) -> float:
    if x < FAR_TAIL:
        return math.log(0.5 * math.erfc(x / math.sqrt(2.0)))
    return -0.5 * x * x - math.log(x) - HALF_LOG_TAU - 1.0 / (x * x)


@jit(internal=True)
def _log_integral(slope: float, precision: float, low: float, high: float) -> float:
    """Of exp(slope * t - precision * t^2 / 2) from low to high, less a constant."""
    root = math.sqrt(precision)
    mode = slope / root
    a = low * root - mode
    b = high * root - mode
    if a + b < 0.0:
        a, b = -b, -a
    if (b - a) * (1.0 + abs(a)) < 1e-5:
        mass = math.log(b - a) - 0.5 * a * a - HALF_LOG_TAU
    else:
        mass = _log_tail(a)
        if b < max(a, 0.0) + 8.0:  # further out, the upper bound cuts off nothing
            mass += math.log(-math.expm1(_log_tail(b) - mass))
    return mass + 0.5 * mode * mode - math.log(root)


@jit(internal=True, allocates=False)
def _truncated_normal(
    random: UInt64s, slope: float, precision: float, low: float, high: float
) -> float:
    """By rejection from a normal, uniform or exponential, whichever fits (Robert 1995)."""
    root = math.sqrt(precision)
    mode = slope / root
    a = low * root - mode
    b = high * root - mode
    sign = 1.0
    if a + b < 0.0:  # mirrored, so that the interval lies mostly above the mode
        a, b = -b, -a
        sign = -1.0
    nearest = max(a, 0.0)
    rate = 0.5 * (a + math.sqrt(a * a + 4.0))
    while True:
        if (b - a) * (1.0 + nearest) < 2.0:
            x = a + (b - a) * uniform(random)
            chance = math.exp(0.5 * (nearest - x) * (nearest + x))
        elif a < 0.0:
            x = normal(random)
            chance = 1.0
        else:
            x = a - math.log(uniform(random)) / rate
            chance = math.exp(-0.5 * (x - rate) ** 2)
        if not (x < a or x > b or uniform(random) > chance):
            return min(max((sign * x + mode) / root, low), high)


@jit(inline=True, internal=True, fast=True, allocates=False)
def _dot(a: Float64s, b: Float64s) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit(inline=True, internal=True, allocates=False)
def _coin(random: UInt64s, log_odds: float) -> bool:
    return uniform(random) * (1.0 + math.exp(-log_odds)) < 1.0


@jit(internal=True, allocates=False)
def _draw_noise(data: Statistics, chain: ChainState) -> None:
    samples, size = chain.levels.shape
    for s in range(samples):
        levels = chain.levels[s]
        residual = data.energies[s]
        for k in range(size):
            residual += levels[k] * (_dot(levels, data.gram[k]) - 2.0 * data.overlaps[s, k])
        scale = data.noise_scales[s] + 0.5 * max(residual, 0.0)
        chain.noise[s] = scale / gamma(chain.random, data.noise_shapes[s])


@jit(internal=True, allocates=False)
def _draw_log_odds(data: Statistics, chain: ChainState) -> float:
    """Of being expressed."""
    share = data.fixed_share
    if share == 0.0:
        expressed = _dot(chain.slab, chain.slab)
        silent = SILENT_PRIOR + len(chain.slab) - expressed
        share = beta(chain.random, EXPRESSED_PRIOR + expressed, silent)
    return math.log(share / (1.0 - share))


@jit(internal=True, allocates=False)
def _draw_spreads(chain: ChainState, log_odds: float) -> None:
    """Each candidate's state with its spread integrated out, and then the spread."""
    samples, size = chain.levels.shape
    shape = SPREAD_SHAPE + 0.5 * samples
    for k in range(size):
        half_square = 0.0
        for s in range(samples):
            half_square += 0.5 * chain.levels[s, k] ** 2
        slab_scale = SPREAD_SCALE + half_square
        spike_scale = SPREAD_SCALE + half_square / SPIKE
        evidence = 0.5 * samples * math.log(SPIKE) + shape * math.log(spike_scale / slab_scale)
        chain.slab[k] = _coin(chain.random, log_odds + evidence)
        scale = slab_scale if chain.slab[k] else spike_scale
        chain.spread[k] = scale / gamma(chain.random, shape)


@jit(inline=True, internal=True, allocates=False)
def _find_conditionals(data: Statistics, chain: ChainState, candidate: int, count: int) -> bool:
    """Of the candidate's levels, while `count` partners give way. False if it cannot move."""
    members, rates, _ = chain.partners
    direction = chain.direction
    for k in range(len(direction)):
        direction[k] = data.gram[candidate, k]
    stiffness = 0.0  # the precision that the partners' priors add
    for i in range(count):
        stiffness += rates[i] * rates[i] / chain.spread[members[i]]
        for k in range(len(direction)):
            direction[k] -= rates[i] * data.gram[members[i], k]
    curvature = direction[candidate]
    for i in range(count):
        curvature -= rates[i] * direction[members[i]]

    for s in range(len(chain.levels)):
        now = chain.levels[s, candidate]
        fit = data.overlaps[s, candidate] - _dot(chain.levels[s], direction)
        slope = 0.0
        low = 0.0
        high = math.inf
        for i in range(count):
            level = chain.levels[s, members[i]]
            fit -= rates[i] * data.overlaps[s, members[i]]
            slope += rates[i] * level / chain.spread[members[i]]
            if rates[i] > 0.0:
                high = min(high, now + level / rates[i])
            elif rates[i] < 0.0:
                low = max(low, now + level / rates[i])
        if low >= high:
            return False
        precision = max(curvature, 0.0) / chain.noise[s] + stiffness
        slope += fit / chain.noise[s] + precision * now
        chain.conditionals.slopes[s] = slope
        chain.conditionals.precisions[s] = precision
        chain.conditionals.lows[s] = low
        chain.conditionals.highs[s] = high
    return True


@jit(inline=True, internal=True, allocates=False)
def _draw_level(chain: ChainState, log_odds: float, candidate: int, count: int) -> None:
    """Draw the candidate's state with its level integrated out, and then the level, while `count`
    partners give way. The thesis's step is the case of no partners."""
    slopes, precisions, lows, highs = chain.conditionals
    members, rates, _ = chain.partners
    levels = chain.levels
    slab_precision = 1.0 / chain.spread[candidate]
    spike_precision = 1.0 / (SPIKE * chain.spread[candidate])
    for s in range(len(levels)):
        in_slab = _log_integral(slopes[s], precisions[s] + slab_precision, lows[s], highs[s])
        log_odds += in_slab + 0.5 * math.log(SPIKE)
        log_odds -= _log_integral(slopes[s], precisions[s] + spike_precision, lows[s], highs[s])
    chain.slab[candidate] = _coin(chain.random, log_odds)
    for s in range(len(levels)):
        precision = precisions[s] + (slab_precision if chain.slab[candidate] else spike_precision)
        level = _truncated_normal(chain.random, slopes[s], precision, lows[s], highs[s])
        for i in range(count):
            moved = levels[s, members[i]] - rates[i] * (level - levels[s, candidate])
            levels[s, members[i]] = max(moved, 0.0)
        levels[s, candidate] = level


@jit(internal=True, allocates=False)
def _draw_levels(data: Statistics, chain: ChainState, log_odds: float, turn: int) -> None:
    count = min(turn, 0)  # a literal 0 would compile the callees twice
    factored = False  # candidates that stay silent have the same partners
    for k in range(len(chain.slab)):
        if turn == AGAINST_ALL:
            if chain.slab[k] or not factored:
                count = factor_partners(data.gram, chain.slab, k, chain.partners)
            regress(data.gram, k, chain.partners, count)
        elif turn != ALONE:
            count = pick_partner(data.gram, chain.slab, k, chain.partners, chain.random)
        if _find_conditionals(data, chain, k, count):
            _draw_level(chain, log_odds, k, count)
        factored = chain.slab[k] == 0.0


@jit(allocates=False)
def run_chain(
    data: Statistics, chain: ChainState, slab_draws: Float64s, level_draws: Float64s
) -> None:
    """Fill slab_draws[sweeps, candidates] and level_draws[sweeps, samples, candidates], continuing
    from the chain's levels and states."""
    samples, size = chain.levels.shape
    for sweep in range(len(slab_draws)):
        _draw_noise(data, chain)
        log_odds = _draw_log_odds(data, chain)
        _draw_spreads(chain, log_odds)
        _draw_levels(data, chain, log_odds, sweep % TURNS)
        for k in range(size):
            slab_draws[sweep, k] = chain.slab[k]
            for s in range(samples):
                level_draws[sweep, s, k] = chain.levels[s, k]
