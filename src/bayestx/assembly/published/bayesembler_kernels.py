"""The Markov chain for Bayesembler's posterior (Maretty, Sibbesen and Krogh 2014).

The state is `amounts`, each candidate's expected fragments, which is zero unless it is expressed.
Their total T has the prior 1/T and leaves the shares' posterior as published. With b expressed, the
density is then odds^b (b - 1)! T^-b exp(-T) times the product over classes of mean^count, where a
class's mean is the sum of amount times likelihood. `likelihood` is [candidates, classes].
"""

import math

from bayestx.assembly.published.exchange import distance, factor_others, pick_partner, regress
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.random import below, binomial, gamma, uniform

# A move is tried in full with its approximate acceptance ratio times SCREEN_MARGIN, and never less
# often than SCREEN_FLOOR. The true ratio is corrected for this, so both affect only speed.
SCREEN_MARGIN, SCREEN_FLOOR = 10.0, 0.03
REGRESSION_EVERY = 2  # in the other sweeps a candidate trades with one partner
SLIDE_WIDTH = 4.0  # standard deviations each way, near the best for a uniform random walk
FEW_FRAGMENTS = 8  # up to here, drawing fragments one by one is cheaper than binomials
CANCELLED = 1e-9  # a mean that falls by this factor is rounding error around zero


@jit(inline=True, internal=True, fast=True)
def _add(target: Array, scale: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@jit(internal=True)
def _assign_fragments(
    likelihood: Array,
    counts: Array,
    amounts: Array,
    means: Array,
    members: Array,
    assigned: Array,
    state: Array,
) -> None:
    """One multinomial a class."""
    size = 0
    for k in range(len(amounts)):
        assigned[k] = 0
        if amounts[k] > 0.0:
            at = size
            while at and amounts[members[at - 1]] < amounts[k]:  # largest first ends draws early
                members[at] = members[at - 1]
                at -= 1
            members[at] = k
            size += 1
    for c in range(len(counts)):
        left, mass, last = counts[c], means[c], members[0]
        for _ in range(left if left <= FEW_FRAGMENTS else 0):
            rest = uniform(state) * mass
            for i in range(size):
                weight = amounts[members[i]] * likelihood[members[i], c]
                if weight > 0.0:
                    last, rest = members[i], rest - weight
                    if rest <= 0.0:
                        break
            assigned[last] += 1
            left -= 1
        for i in range(size if left else 0):
            weight = amounts[members[i]] * likelihood[members[i], c]
            if weight > 0.0 and left:
                taken = left if weight >= mass else binomial(state, left, weight / mass)
                last, left, mass = members[i], left - taken, mass - weight
                assigned[last] += taken
        assigned[last] += left


@jit(internal=True)
def _draw_amounts(
    assigned: Array, odds: float, amounts: Array, idle: Array, chances: Array, state: Array
) -> None:
    """The published step: how many are expressed, which of those without fragments, how much."""
    fragments = idle_count = 0
    for k in range(len(amounts)):
        fragments += assigned[k]
        amounts[k] = gamma(state, assigned[k] + 1.0) if assigned[k] else 0.0
        if assigned[k] == 0:
            idle[idle_count] = k
            idle_count += 1
    chances[0] = chance_total = 1.0
    for extra in range(idle_count):
        size = len(amounts) - idle_count + extra
        step = odds * (idle_count - extra) / (extra + 1) * size / (fragments + size)
        chances[extra + 1] = chances[extra] * step
        chance_total += chances[extra + 1]
    rest = uniform(state) * chance_total
    for extra in range(idle_count):
        rest -= chances[extra]
        if rest <= 0.0:
            break
        pick = extra + below(state, idle_count - extra)
        amounts[idle[pick]] = gamma(state, 1.0)
        idle[pick] = idle[extra]
    scale = gamma(state, float(fragments)) / _total(amounts)
    for k in range(len(amounts)):
        amounts[k] *= scale


@jit(inline=True, internal=True)
def _total(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@jit(internal=True)
def _accept(counts: Array, means: Array, change: Array, step: float, needed: float) -> bool:
    """Add step * change to the means, if the log-likelihood then rises by more than `needed`."""
    gain = 0.0
    for c in range(len(counts)):
        if change[c] != 0.0:
            ratio = 1.0 + step * change[c] / means[c]
            if ratio < CANCELLED:
                return False
            gain += counts[c] * math.log(ratio)
    if gain > needed:
        _add(means, step, change)
    return gain > needed


@jit(inline=True, internal=True)
def _log_screen(log_ratio: float) -> float:
    return min(0.0, max(math.log(SCREEN_FLOOR), log_ratio + math.log(SCREEN_MARGIN)))


@jit(internal=True)
def _propose(
    amounts: Array,
    candidate: int,
    others: Array,
    count: int,
    rates: Array,
    slope: float,
    curvature: float,
    odds: float,
    slide: bool,
    state: Array,
) -> tuple[float, float]:
    """A step for the candidate (0 for none), and the log-likelihood gain that it must exceed.

    Without `slide`, the step adds or drops it; a new amount is drawn from a truncated Cauchy.
    """
    now, total, rest = amounts[candidate], 0.0, -int(amounts[candidate] > 0.0)
    for amount in amounts:
        total, rest = total + amount, rest + (amount > 0.0)
    low, high, growth = -math.inf, math.inf, 1.0
    for i in range(count):
        growth -= rates[i]
        if rates[i] > 0.0:
            high = min(high, now + amounts[others[i]] / rates[i])
        elif rates[i] < 0.0:
            low = max(low, now + amounts[others[i]] / rates[i])
    scale = 1.0 / max(math.sqrt(curvature), -slope)
    if slide:
        step = SLIDE_WIDTH * min(scale, (high - max(low, 0.0)) / 4) * (2.0 * uniform(state) - 1.0)
        if not max(low, 0.0) < now + step < high:
            return 0.0, 0.0
        prior = -step * growth - (rest + 1) * math.log1p(step * growth / total)
        return step, math.log(uniform(state)) - prior
    if low >= 0.0:
        return 0.0, 0.0
    centre = min(max(slope / curvature, 0.0), high)
    first = math.atan(-centre / scale)
    angle = math.atan((high - centre) / scale) - first
    amount = now if now > 0.0 else centre + scale * math.tan(first + angle * uniform(state))
    if not 0.0 < amount < high:
        return 0.0, 0.0
    without = total - now * growth
    # For adding: the ratio of priors, over the proposal's density.
    ratio = odds * rest / without * angle * scale * (1.0 + ((amount - centre) / scale) ** 2)
    log_ratio = math.log(ratio) - (rest + 1) * math.log1p(amount * growth / without)
    sign = -1.0 if now > 0.0 else 1.0
    guess = sign * (log_ratio + amount * (slope - 0.5 * curvature * amount))
    if math.log(uniform(state)) > _log_screen(guess):
        return 0.0, 0.0
    log_ratio = sign * (log_ratio - amount * growth) + _log_screen(-guess) - _log_screen(guess)
    return sign * amount, math.log(uniform(state)) - log_ratio


@jit(internal=True)
def _swap(
    likelihood: Array,
    counts: Array,
    affinity: Array,
    amounts: Array,
    means: Array,
    change: Array,
    state: Array,
) -> None:
    """Hand one expressed candidate's whole amount to a similar one that is not expressed."""
    giver = below(state, len(amounts))
    while amounts[giver] == 0.0:
        giver = below(state, len(amounts))
    taker, rest = 0, uniform(state) * affinity[giver, -1]
    while affinity[giver, taker] < rest:
        taker += 1
    if amounts[taker] == 0.0:
        for c in range(len(counts)):
            change[c] = likelihood[taker, c] - likelihood[giver, c]
        needed = math.log(uniform(state) * affinity[taker, -1] / affinity[giver, -1])
        if _accept(counts, means, change, amounts[giver], needed):
            amounts[taker], amounts[giver] = amounts[giver], 0.0


@jit
def run_chain(
    likelihood: Array,
    counts: Array,
    odds: float,
    information: Array,
    pull: Array,
    affinity: Array,
    amounts: Array,
    state: Array,
    draws: Array,
    indices: Array,
    work: Array,
    by_class: Array,
) -> None:
    """Fill draws[sweeps, m] with amounts, continuing from `amounts`.

    pull'x - x'(information)x / 2 approximates the log-likelihood, and only guides proposals.
    `affinity` holds the running sums along each row of a symmetric matrix of swap weights.
    Scratch: indices int64[2, m], work[m + 1, m + 1] and by_class[2, classes].
    """
    size = len(amounts)
    others, assigned, rates = indices[0], indices[1], work[size]
    means, change = by_class[0], by_class[1]
    for sweep in range(len(draws)):
        for stage in range(2):
            for c in range(len(counts)):
                means[c] = 0.0
            for k in range(size):
                if amounts[k] > 0.0:
                    _add(means, amounts[k], likelihood[k])
            if stage == 0:
                _assign_fragments(likelihood, counts, amounts, means, others, assigned, state)
                _draw_amounts(assigned, odds, amounts, others, rates, state)
        count, factored = min(size, 0), False  # a literal 0 would compile the callees twice
        for candidate in range(size):
            slope = pull[candidate]
            if sweep % REGRESSION_EVERY == 0:
                if amounts[candidate] > 0.0 or not factored:
                    count = factor_others(information, amounts, candidate, others, work)
                curvature = regress(information, candidate, others, count, work, rates)
            else:
                partner = others[0] = pick_partner(information, amounts, candidate, state)
                count, rates[0] = int(partner >= 0), 1.0
                curvature = distance(information, candidate, partner)
                for k in range(size):
                    without = amounts[k] + amounts[candidate] * ((k == partner) - (k == candidate))
                    slope -= (information[candidate, k] - information[partner, k]) * without
            for i in range(count):
                slope -= rates[i] * pull[others[i]]
            for move in range(2 if count else 0):
                slide = move == 1
                if slide and amounts[candidate] == 0.0:
                    break
                step, needed = _propose(
                    amounts, candidate, others, count, rates, slope, curvature, odds, slide, state
                )
                if step == 0.0:
                    continue
                for c in range(len(counts)):
                    change[c] = likelihood[candidate, c]
                for i in range(count):
                    _add(change, -rates[i], likelihood[others[i]])
                if _accept(counts, means, change, step, needed):
                    amounts[candidate] += step
                    for i in range(count):
                        amounts[others[i]] -= step * rates[i]
            factored = amounts[candidate] == 0.0
        for _ in range(1 + size // 4):
            _swap(likelihood, counts, affinity, amounts, means, change, state)
        for k in range(size):
            draws[sweep, k] = amounts[k]
