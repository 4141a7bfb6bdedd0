"""The Markov chain for Bayesembler's posterior (Maretty, Sibbesen and Krogh 2014).

The state is `amounts`, each candidate's expected fragments, which is zero unless it is expressed.
Their total T has the prior 1/T and leaves the shares' posterior as published. With b expressed, the
density is then odds^b (b - 1)! T^-b exp(-T) times the product over classes of mean^count, where a
class's mean is the sum of amount times likelihood. Read `run_chain`, at the end, first.
"""

import math
from typing import NamedTuple

from bayestx.assembly.published.exchange import (
    Partners,
    distance,
    factor_partners,
    pick_partner,
    regress,
)
from bayestx.core.arrays import Float64s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.random import below, binomial, gamma, uniform

# A move is tried in full with its approximate acceptance ratio times SCREEN_MARGIN, and never less
# often than SCREEN_FLOOR. The true ratio is corrected for this, so both affect only speed.
SCREEN_MARGIN = 10.0
SCREEN_FLOOR = 0.03
REGRESSION_EVERY = 2  # in the other sweeps a candidate trades with one partner
SLIDE_WIDTH = 4.0  # standard deviations each way, near the best for a uniform random walk
FEW_FRAGMENTS = 8  # up to here, drawing fragments one by one is cheaper than binomials
CANCELLED = 1e-9  # a mean that falls by this factor is rounding error around zero
CANDIDATES_A_SWAP = 4  # a sweep tries one more swap for this many candidates


class Mixture(NamedTuple):
    """The posterior's terms, and an approximation that only guides proposals: the log-likelihood
    of amounts x is about pull'x - x'(information)x / 2."""

    likelihood: Float64s  # [candidates, classes]
    counts: Int64s  # [classes]
    odds: float  # the prior odds that a candidate is expressed
    information: Float64s  # [candidates, candidates]
    pull: Float64s  # [candidates]
    affinity: Float64s  # [candidates, candidates]: running sums along rows of symmetric weights


class ChainState(NamedTuple):
    amounts: Float64s  # [candidates]; the rest is scratch
    means: Float64s  # [classes]: expected fragments, given the amounts
    change: Float64s  # [classes]: what one unit of a move adds to the means
    assigned: Int64s  # [candidates]: fragments
    order: Int64s  # [candidates]
    chances: Float64s  # [candidates + 1]
    partners: Partners
    random: UInt64s


class Line(NamedTuple):
    """A move's direction: one candidate gains, and its partners give way."""

    candidate: int
    partner_count: int
    slope: float  # of the approximate log-likelihood, where the candidate has nothing
    curvature: float


class Reach(NamedTuple):
    """How far a candidate can go along a line."""

    low: float  # the amounts at which a partner runs out
    high: float
    growth: float  # of the total, for one unit of the candidate
    total: float
    others_expressed: int


@jit(inline=True, internal=True, fast=True, allocates=False)
def _add(target: Float64s, scale: float, source: Float64s) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@jit(inline=True, internal=True, allocates=False)
def _total(values: Float64s) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@jit(internal=True, allocates=False)
def _update_means(mixture: Mixture, chain: ChainState) -> None:
    for c in range(len(chain.means)):
        chain.means[c] = 0.0
    for k in range(len(chain.amounts)):
        if chain.amounts[k] > 0.0:
            _add(chain.means, chain.amounts[k], mixture.likelihood[k])


@jit(inline=True, internal=True, allocates=False)
def _order_expressed(amounts: Float64s, order: Int64s) -> int:
    """List the expressed candidates, largest first, which ends draws early. Returns their count."""
    size = 0
    for k in range(len(amounts)):
        if amounts[k] > 0.0:
            at = size
            while at and amounts[order[at - 1]] < amounts[k]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = k
            size += 1
    return size


@jit(internal=True, allocates=False)
def _assign_fragments(mixture: Mixture, chain: ChainState) -> None:
    """The first half of the published step, with one multinomial a class."""
    size = _order_expressed(chain.amounts, chain.order)
    for k in range(len(chain.assigned)):
        chain.assigned[k] = 0
    for c in range(len(mixture.counts)):
        left = mixture.counts[c]
        mass = chain.means[c]
        last = chain.order[0]
        if left <= FEW_FRAGMENTS:
            for _ in range(left):
                rest = uniform(chain.random) * mass
                for i in range(size):
                    k = chain.order[i]
                    weight = chain.amounts[k] * mixture.likelihood[k, c]
                    if weight > 0.0:
                        last = k
                        rest -= weight
                        if rest <= 0.0:
                            break
                chain.assigned[last] += 1
            continue
        for i in range(size):
            k = chain.order[i]
            weight = chain.amounts[k] * mixture.likelihood[k, c]
            if weight > 0.0 and left:
                taken = left if weight >= mass else binomial(chain.random, left, weight / mass)
                chain.assigned[k] += taken
                last = k
                left -= taken
                mass -= weight
        chain.assigned[last] += left


@jit(internal=True, allocates=False)
def _draw_amounts(odds: float, chain: ChainState) -> None:
    """The second half: how many are expressed, which of those without fragments, and how much."""
    amounts = chain.amounts
    idle = chain.order
    fragments = idle_count = 0
    for k in range(len(amounts)):
        fragments += chain.assigned[k]
        if chain.assigned[k]:
            amounts[k] = gamma(chain.random, chain.assigned[k] + 1.0)
        else:
            amounts[k] = 0.0
            idle[idle_count] = k
            idle_count += 1
    chain.chances[0] = chance_total = 1.0
    for extra in range(idle_count):
        size = len(amounts) - idle_count + extra
        step = odds * (idle_count - extra) / (extra + 1) * size / (fragments + size)
        chain.chances[extra + 1] = chain.chances[extra] * step
        chance_total += chain.chances[extra + 1]
    rest = uniform(chain.random) * chance_total
    for extra in range(idle_count):
        rest -= chain.chances[extra]
        if rest <= 0.0:
            break
        pick = extra + below(chain.random, idle_count - extra)
        amounts[idle[pick]] = gamma(chain.random, 1.0)
        idle[pick] = idle[extra]
    scale = gamma(chain.random, float(fragments)) / _total(amounts)
    for k in range(len(amounts)):
        amounts[k] *= scale


@jit(internal=True, allocates=False)
def _accept(counts: Int64s, chain: ChainState, step: float, needed: float) -> bool:
    """Add step * change to the means, if the log-likelihood then rises by more than `needed`."""
    gain = 0.0
    for c in range(len(counts)):
        if chain.change[c] != 0.0:
            ratio = 1.0 + step * chain.change[c] / chain.means[c]
            if ratio < CANCELLED:
                return False
            gain += counts[c] * math.log(ratio)
    if gain > needed:
        _add(chain.means, step, chain.change)
    return gain > needed


@jit(inline=True, internal=True, allocates=False)
def _reach(chain: ChainState, line: Line) -> Reach:
    amounts = chain.amounts
    now = amounts[line.candidate]
    others_expressed = -int(now > 0.0)
    for k in range(len(amounts)):
        others_expressed += amounts[k] > 0.0
    low = -math.inf
    high = math.inf
    growth = 1.0
    for i in range(line.partner_count):
        rate = chain.partners.rates[i]
        growth -= rate
        if rate > 0.0:
            high = min(high, now + amounts[chain.partners.members[i]] / rate)
        elif rate < 0.0:
            low = max(low, now + amounts[chain.partners.members[i]] / rate)
    return Reach(low, high, growth, _total(amounts), others_expressed)


@jit(inline=True, internal=True)
def _proposal_scale(line: Line) -> float:
    return 1.0 / max(math.sqrt(line.curvature), -line.slope)


@jit(inline=True, internal=True)
def _log_screen(log_ratio: float) -> float:
    return min(0.0, max(math.log(SCREEN_FLOOR), log_ratio + math.log(SCREEN_MARGIN)))


@jit(internal=True, allocates=False)
def _try_step(mixture: Mixture, chain: ChainState, line: Line, step: float, needed: float) -> None:
    """Move by `step`, if the log-likelihood then rises by more than `needed`."""
    members, rates, _ = chain.partners
    for c in range(len(mixture.counts)):
        chain.change[c] = mixture.likelihood[line.candidate, c]
    for i in range(line.partner_count):
        _add(chain.change, -rates[i], mixture.likelihood[members[i]])
    if _accept(mixture.counts, chain, step, needed):
        chain.amounts[line.candidate] += step
        for i in range(line.partner_count):
            chain.amounts[members[i]] -= step * rates[i]


@jit(internal=True, allocates=False)
def _add_or_drop(mixture: Mixture, chain: ChainState, line: Line) -> None:
    """A reversible jump (Green 1995), whose new amount is drawn from a truncated Cauchy."""
    low, high, growth, total, others = _reach(chain, line)
    if low >= 0.0:
        return
    now = chain.amounts[line.candidate]
    scale = _proposal_scale(line)
    centre = min(max(line.slope / line.curvature, 0.0), high)
    first = math.atan(-centre / scale)
    angle = math.atan((high - centre) / scale) - first
    amount = now if now > 0.0 else centre + scale * math.tan(first + angle * uniform(chain.random))
    if not 0.0 < amount < high:
        return
    without = total - now * growth
    # For adding: the ratio of priors, over the proposal's density.
    tail = 1.0 + ((amount - centre) / scale) ** 2
    ratio = mixture.odds * others / without * angle * scale * tail
    log_ratio = math.log(ratio) - (others + 1) * math.log1p(amount * growth / without)
    sign = -1.0 if now > 0.0 else 1.0
    guess = sign * (log_ratio + amount * (line.slope - 0.5 * line.curvature * amount))
    if math.log(uniform(chain.random)) > _log_screen(guess):
        return
    log_ratio = sign * (log_ratio - amount * growth) + _log_screen(-guess) - _log_screen(guess)
    _try_step(mixture, chain, line, sign * amount, math.log(uniform(chain.random)) - log_ratio)


@jit(internal=True, allocates=False)
def _slide(mixture: Mixture, chain: ChainState, line: Line) -> None:
    """A random walk's step in an expressed candidate's amount."""
    low, high, growth, total, others = _reach(chain, line)
    low = max(low, 0.0)
    width = SLIDE_WIDTH * min(_proposal_scale(line), (high - low) / 4)
    step = width * (2.0 * uniform(chain.random) - 1.0)
    if low < chain.amounts[line.candidate] + step < high:
        prior = -step * growth - (others + 1) * math.log1p(step * growth / total)
        _try_step(mixture, chain, line, step, math.log(uniform(chain.random)) - prior)


@jit(inline=True, internal=True, allocates=False)
def _trade(mixture: Mixture, chain: ChainState, line: Line) -> None:
    if line.partner_count:
        _add_or_drop(mixture, chain, line)
        if chain.amounts[line.candidate] != 0.0:
            _slide(mixture, chain, line)


@jit(internal=True, allocates=False)
def _trade_with_all(mixture: Mixture, chain: ChainState) -> None:
    """Each candidate in turn, against the mix of the expressed ones that best mimics it."""
    count = min(len(chain.amounts), 0)  # a literal 0 would compile the callees twice
    factored = False  # candidates that stay silent have the same partners
    for candidate in range(len(chain.amounts)):
        if chain.amounts[candidate] > 0.0 or not factored:
            count = factor_partners(mixture.information, chain.amounts, candidate, chain.partners)
        curvature = regress(mixture.information, candidate, chain.partners, count)
        slope = mixture.pull[candidate]
        for i in range(count):
            slope -= chain.partners.rates[i] * mixture.pull[chain.partners.members[i]]
        _trade(mixture, chain, Line(candidate, count, slope, curvature))
        factored = chain.amounts[candidate] == 0.0


@jit(internal=True, allocates=False)
def _trade_with_one(mixture: Mixture, chain: ChainState) -> None:
    """Each candidate in turn, against one similar candidate that is expressed."""
    amounts = chain.amounts
    information = mixture.information
    for candidate in range(len(amounts)):
        count = pick_partner(information, amounts, candidate, chain.partners, chain.random)
        if not count:
            continue
        partner = chain.partners.members[0]
        slope = mixture.pull[candidate]
        for k in range(len(amounts)):
            without = amounts[k] + amounts[candidate] * ((k == partner) - (k == candidate))
            slope -= (information[candidate, k] - information[partner, k]) * without
        slope -= mixture.pull[partner]
        curvature = distance(information, candidate, partner)
        _trade(mixture, chain, Line(candidate, count, slope, curvature))


@jit(internal=True, allocates=False)
def _swap(mixture: Mixture, chain: ChainState) -> None:
    """Hand one expressed candidate's whole amount to a similar one that is not expressed."""
    amounts = chain.amounts
    affinity = mixture.affinity
    giver = below(chain.random, len(amounts))
    while amounts[giver] == 0.0:
        giver = below(chain.random, len(amounts))
    rest = uniform(chain.random) * affinity[giver, -1]
    taker = 0
    while affinity[giver, taker] < rest:
        taker += 1
    if amounts[taker] == 0.0:
        for c in range(len(mixture.counts)):
            chain.change[c] = mixture.likelihood[taker, c] - mixture.likelihood[giver, c]
        needed = math.log(uniform(chain.random) * affinity[taker, -1] / affinity[giver, -1])
        if _accept(mixture.counts, chain, amounts[giver], needed):
            amounts[taker] = amounts[giver]
            amounts[giver] = 0.0


@jit(allocates=False)
def run_chain(mixture: Mixture, chain: ChainState, draws: Float64s) -> None:
    """Fill draws[sweeps, candidates] with amounts, continuing from the chain's."""
    size = len(chain.amounts)
    for sweep in range(len(draws)):
        _update_means(mixture, chain)
        _assign_fragments(mixture, chain)
        _draw_amounts(mixture.odds, chain)
        _update_means(mixture, chain)
        if sweep % REGRESSION_EVERY == 0:
            _trade_with_all(mixture, chain)
        else:
            _trade_with_one(mixture, chain)
        for _ in range(1 + size // CANDIDATES_A_SWAP):
            _swap(mixture, chain)
        for k in range(size):
            draws[sweep, k] = chain.amounts[k]
