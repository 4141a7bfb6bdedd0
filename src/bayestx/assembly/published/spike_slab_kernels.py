"""The Gibbs sampler of SparseIso and IntAPT (Shi 2017, chapters 2 and 3).

Each sample's segment expression is normal about X times its `levels`, with variance `noise`. A
level is half-normal with variance `spread` (slab) or SPIKE * spread (spike). The samples share each
candidate's state and spread. The data enter as gram = X'X, overlaps = X'B and energies = B'B.
"""

import math

from bayestx.assembly.published.exchange import factor_others, pick_partner, regress
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.random import beta, gamma, normal, uniform

SPIKE = 5e-5
SPREAD_SHAPE = SPREAD_SCALE = 1.0
EXPRESSED_PRIOR, SILENT_PRIOR = 1.0, 9.0  # SparseIso's Beta prior on the share expressed
# Sweeps take turns: a level moves alone, against one partner, or against all that are expressed.
TURNS, ALONE, AGAINST_ALL = 4, 0, 2
FAR_TAIL = 25.0  # erfc underflows not far beyond
HALF_LOG_TAU = 0.5 * math.log(math.tau)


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
    a, b = low * root - mode, high * root - mode
    if a + b < 0.0:
        a, b = -b, -a
    if (b - a) * (1.0 + abs(a)) < 1e-5:
        mass = math.log(b - a) - 0.5 * a * a - HALF_LOG_TAU
    else:
        mass = _log_tail(a)
        if b < max(a, 0.0) + 8.0:  # further out, the upper bound cuts off nothing
            mass += math.log(-math.expm1(_log_tail(b) - mass))
    return mass + 0.5 * mode * mode - math.log(root)


@jit(internal=True)
def _truncated_normal(
    state: Array, slope: float, precision: float, low: float, high: float
) -> float:
    """By rejection from a normal, uniform or exponential, whichever fits (Robert 1995)."""
    root = math.sqrt(precision)
    mode = slope / root
    a, b, sign = low * root - mode, high * root - mode, 1.0
    if a + b < 0.0:
        a, b, sign = -b, -a, -1.0
    nearest = max(a, 0.0)
    rate = 0.5 * (a + math.sqrt(a * a + 4.0))
    while True:
        if (b - a) * (1.0 + nearest) < 2.0:
            x = a + (b - a) * uniform(state)
            chance = math.exp(0.5 * (nearest - x) * (nearest + x))
        elif a < 0.0:
            x, chance = normal(state), 1.0
        else:
            x = a - math.log(uniform(state)) / rate
            chance = math.exp(-0.5 * (x - rate) ** 2)
        if not (x < a or x > b or uniform(state) > chance):
            return min(max((sign * x + mode) / root, low), high)


@jit(inline=True, internal=True, fast=True)
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@jit(inline=True, internal=True)
def _coin(state: Array, log_odds: float) -> bool:
    return uniform(state) * (1.0 + math.exp(-log_odds)) < 1.0


@jit(internal=True)
def _exchange(
    gram: Array,
    overlaps: Array,
    levels: Array,
    slab: Array,
    spread: Array,
    noise: Array,
    log_odds: float,
    candidate: int,
    others: Array,
    count: int,
    rates: Array,
    work: Array,
    state: Array,
) -> None:
    """Draw the candidate's state with its level integrated out, then the level, while the others
    give way at `rates`. The paper's step is the case of no others."""
    size, samples = len(slab), len(levels)
    row, slopes, precisions, lows, highs = work[0], work[1], work[2], work[3], work[4]
    for k in range(size):
        row[k] = gram[candidate, k]
    stiffness = 0.0
    for i in range(count):
        stiffness += rates[i] * rates[i] / spread[others[i]]
        for k in range(size):
            row[k] -= rates[i] * gram[others[i], k]
    curvature = row[candidate]
    for i in range(count):
        curvature -= rates[i] * row[others[i]]
    wide, narrow = 1.0 / spread[candidate], 1.0 / (SPIKE * spread[candidate])
    for s in range(samples):
        now, fit = levels[s, candidate], overlaps[s, candidate] - _dot(levels[s], row)
        slope, low, high = 0.0, 0.0, math.inf
        for i in range(count):
            level = levels[s, others[i]]
            fit -= rates[i] * overlaps[s, others[i]]
            slope += rates[i] * level / spread[others[i]]
            if rates[i] > 0.0:
                high = min(high, now + level / rates[i])
            elif rates[i] < 0.0:
                low = max(low, now + level / rates[i])
        precision = max(curvature, 0.0) / noise[s] + stiffness
        slope += fit / noise[s] + precision * now
        slopes[s], precisions[s], lows[s], highs[s] = slope, precision, low, high
        if low >= high:
            return
        log_odds += _log_integral(slope, precision + wide, low, high) + 0.5 * math.log(SPIKE)
        log_odds -= _log_integral(slope, precision + narrow, low, high)
    slab[candidate] = _coin(state, log_odds)
    for s in range(samples):
        precision = precisions[s] + (wide if slab[candidate] else narrow)
        level = _truncated_normal(state, slopes[s], precision, lows[s], highs[s])
        for i in range(count):
            moved = levels[s, others[i]] - rates[i] * (level - levels[s, candidate])
            levels[s, others[i]] = max(moved, 0.0)
        levels[s, candidate] = level


@jit
def run_chain(
    gram: Array,
    overlaps: Array,
    energies: Array,
    noise_shapes: Array,
    noise_scales: Array,
    fixed_share: float,
    levels: Array,
    slab: Array,
    state: Array,
    slab_draws: Array,
    level_draws: Array,
    others: Array,
    lower: Array,
    work: Array,
) -> None:
    """Fill slab_draws[sweeps, m] and level_draws[sweeps, samples, m], continuing from `levels` and
    `slab` (1.0 or 0.0).

    `noise_shapes` are the posterior's and `noise_scales` the prior's. A `fixed_share` of 0 has the
    share expressed drawn. Scratch: others int64[m], lower[m, m] and work[8, max(m, samples)].
    """
    samples, size = levels.shape
    spread, noise, rates = work[5], work[6], work[7]
    shape = SPREAD_SHAPE + 0.5 * samples
    for sweep in range(len(slab_draws)):
        for s in range(samples):
            residual = energies[s]
            for k in range(size):
                residual += levels[s, k] * (_dot(levels[s], gram[k]) - 2.0 * overlaps[s, k])
            noise[s] = (noise_scales[s] + 0.5 * max(residual, 0.0)) / gamma(state, noise_shapes[s])
        share = fixed_share
        if share == 0.0:
            expressed = _dot(slab, slab)
            share = beta(state, EXPRESSED_PRIOR + expressed, SILENT_PRIOR + size - expressed)
        log_odds = math.log(share / (1.0 - share))
        for k in range(size):
            half_square = 0.0
            for s in range(samples):
                half_square += 0.5 * levels[s, k] ** 2
            wide, narrow = SPREAD_SCALE + half_square, SPREAD_SCALE + half_square / SPIKE
            evidence = 0.5 * samples * math.log(SPIKE) + shape * math.log(narrow / wide)
            slab[k] = _coin(state, log_odds + evidence)  # with the spread integrated out
            spread[k] = (wide if slab[k] else narrow) / gamma(state, shape)
        count, factored = min(size, 0), False  # a literal 0 would compile the callees twice
        for k in range(size):
            if sweep % TURNS == AGAINST_ALL:
                if slab[k] or not factored:
                    count = factor_others(gram, slab, k, others, lower)
                regress(gram, k, others, count, lower, rates)
            elif sweep % TURNS != ALONE:
                others[0], rates[0] = pick_partner(gram, slab, k, state), 1.0
                count = int(others[0] >= 0)
            _exchange(
                gram, overlaps, levels, slab, spread, noise, log_odds, k, others, count, rates,
                work, state,
            )  # fmt: skip
            factored = slab[k] == 0.0
        for k in range(size):
            slab_draws[sweep, k] = slab[k]
            for s in range(samples):
                level_draws[sweep, s, k] = levels[s, k]
