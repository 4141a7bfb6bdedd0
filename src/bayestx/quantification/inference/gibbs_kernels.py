"""One Markov chain over the transcripts' rates, built from steps that share a posterior.

Deep classes are reallocated as a whole given the rates. Single fragments are reallocated with the
rates integrated out, which is the collapsed sampler of Glaus et al. (2012). Both creep when
isoforms share most fragments, so rates are also exchanged with the allocations integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Floats, Int64s, UInt32s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.random import below, binomial, gamma, uniform
from bayestx.core.special import quick_log
from bayestx.quantification.inference.problem import Block

FEW_FRAGMENTS = 4  # up to here, one draw each is cheaper than binomials
RARE = 0.2  # expected fragments
EXCHANGES = 2  # for each transcript in a sweep
OFF = 0.25  # a lower rate is in the prior's spike at zero, where small steps get nowhere
LEAST_RATE = 1e-290  # a Gamma variate of tiny shape can underflow
COUNT, TOTAL, CHANGE = range(3)
ONE = np.uint64(1)


class Chain(NamedTuple):
    prior: float
    collapsed_steps: int  # at most, for each class in a sweep
    random: UInt64s
    rates: Float64s  # float64[transcripts]
    column_offsets: Int64s  # the block's entries again, by transcript
    column_counted: Int64s  # where each one's classes with a count end; the rest only name rivals
    column_classes: UInt32s
    column_weights: Floats
    allocated: Float64s  # float64[transcripts]; it and the rest are scratch
    by_entry: Int64s  # int64[entries]
    totals: Float64s  # float64[classes]: their rates
    pulls: Float64s  # float64[classes]: their counts over their rates
    changes: Float64s  # float64[classes], zero between steps
    touched: UInt32s  # [classes + 1]: those that an exchange would change
    proposal: Float64s  # [3, classes + 1]: the COUNT, TOTAL and CHANGE of each of those


@jit(inline=True, internal=True, allocates=False)
def _entries(offsets: Int64s, row: int) -> range:
    # Unsigned indices spare the test for a negative one.
    return range(np.uint64(offsets[np.uint64(row)]), np.uint64(offsets[np.uint64(row + 1)]))


@jit(inline=True, internal=True, allocates=False)
def _counted(chain: Chain, t: int) -> range:
    return range(np.uint64(chain.column_offsets[t]), np.uint64(chain.column_counted[t]))


@jit(inline=True, internal=True, allocates=False)
def _pick(b: Block, c: int, values: Floats, extra: float, skip: int, left: float) -> int:
    """The entry at which weights * (values + extra) add up to `left`, or -1 if they never do."""
    for i in _entries(b.offsets, c):
        if b.members[i] != skip:
            left -= b.weights[i] * (values[np.uint32(b.members[i])] + extra)
            if left < 0.0:
                return int(np.int64(i))
    return -1


@jit(inline=True, internal=True, allocates=False)
def _sum(b: Block, c: int, values: Floats, extra: float, skip: int) -> float:
    total = 0.0
    for i in _entries(b.offsets, c):
        if b.members[i] != skip:
            total += b.weights[i] * (values[np.uint32(b.members[i])] + extra)
    return total


@jit(inline=True, internal=True, allocates=False)
def _allocate_few(b: Block, chain: Chain, c: int) -> None:
    mass = b.background[c] + _sum(b, c, chain.rates, 0.0, -1)
    for i in _entries(b.offsets, c):
        chain.by_entry[i] = 0
    for _ in range(b.counts[c]):
        i = _pick(b, c, chain.rates, 0.0, -1, uniform(chain.random) * mass)
        if i >= 0:
            chain.by_entry[i] += 1
            chain.allocated[b.members[i]] += 1.0


@jit(inline=True, internal=True, allocates=False)
def _allocate_many(b: Block, chain: Chain, c: int) -> None:
    left, mass = b.counts[c], b.background[c] + _sum(b, c, chain.rates, 0.0, -1)
    for i in _entries(b.offsets, c):
        weight, taken = b.weights[i] * chain.rates[np.uint32(b.members[i])], 0
        if left * weight < RARE * mass:
            # Most transcripts are off. The wait for a first fragment nearly always shows that
            # they get none, and without a logarithm.
            variate = uniform(chain.random)
            if variate * mass < left * weight:
                wait = math.log1p(-variate) / math.log1p(-weight / mass)
                if wait < left:
                    taken = 1 + binomial(chain.random, left - int(wait) - 1, weight / mass)
        elif left > FEW_FRAGMENTS:
            taken = binomial(chain.random, left, weight / mass if weight < mass else 1.0)
        else:
            for _ in range(left):
                taken += uniform(chain.random) * mass < weight
        chain.by_entry[i] = taken
        chain.allocated[b.members[i]] += taken
        left, mass = left - taken, mass - weight


@jit(inline=True, internal=True, allocates=False)
def _reallocate_collapsed(b: Block, chain: Chain, c: int) -> None:
    for _ in range(min(b.counts[c], chain.collapsed_steps)):
        fragment = below(chain.random, b.counts[c])
        for i in _entries(b.offsets, c):
            fragment -= chain.by_entry[i]
            if fragment < 0:
                chain.by_entry[i] -= 1
                chain.allocated[b.members[i]] -= 1.0
                break
        total = b.background[c] + _sum(b, c, chain.allocated, chain.prior, -1)
        i = _pick(b, c, chain.allocated, chain.prior, -1, uniform(chain.random) * total)
        if i >= 0:
            chain.by_entry[i] += 1
            chain.allocated[b.members[i]] += 1.0


@jit(inline=True, internal=True, allocates=False)
def _slope(chain: Chain, t: int) -> float:
    """Two sums overlap their additions. A `fast` one would use gathers, which are slower."""
    weights, classes = chain.column_weights, chain.column_classes
    at, past = np.uint64(chain.column_offsets[t]), np.uint64(chain.column_counted[t])
    even = odd = 0.0
    while at + ONE < past:
        even += weights[at] * chain.pulls[classes[at]]
        odd += weights[at + ONE] * chain.pulls[classes[at + ONE]]
        at += ONE + ONE
    if at < past:
        even += weights[at] * chain.pulls[classes[at]]
    return even + odd


@jit(inline=True, internal=True, allocates=False)
def _list_changes(b: Block, chain: Chain, one: int, two: int, moved: float) -> int:
    """Fill `touched` and `proposal` with the classes of either transcript. Returns their number."""
    classes, changes, proposal = chain.column_classes, chain.changes, chain.proposal
    size = np.uint64(0)
    for i in _counted(chain, two):
        changes[classes[i]] = -moved * chain.column_weights[i]
    for side in range(2):
        gained = 0.0 if side else moved
        for i in _counted(chain, two if side else one):
            c = classes[i]
            change = changes[c] + gained * chain.column_weights[i]
            changes[c] = 0.0
            chain.touched[size] = c
            proposal[COUNT, size] = b.counts[c]
            proposal[TOTAL, size] = chain.totals[c]
            proposal[CHANGE, size] = change
            size += np.uint64(change != 0.0)
    return int(np.int64(size))


@jit(fast=True, internal=True, allocates=False)
def _log_ratio(proposal: Float64s, size: int) -> float:
    total = 0.0
    for at in range(np.uint64(size)):
        ratio = max(1.0 + proposal[CHANGE, at] / proposal[TOTAL, at], 1e-300)
        total += proposal[COUNT, at] * quick_log(ratio)
    return total


@jit(internal=True, allocates=False)
def _try_exchange(b: Block, chain: Chain, one: int, two: int, rate: float, odds: float) -> None:
    """Give `one` this rate at the cost of `two`, if log `odds` and the likelihood allow it."""
    moved = rate - chain.rates[one]
    bar = math.log(uniform(chain.random))
    # The log likelihood is concave, so its tangent refuses most bad moves at little cost.
    if odds + moved * (_slope(chain, one) - _slope(chain, two)) <= bar:
        return
    size = _list_changes(b, chain, one, two, moved)
    if odds + _log_ratio(chain.proposal, size) > bar:
        chain.rates[one], chain.rates[two] = rate, max(chain.rates[two] - moved, LEAST_RATE)
        for at in range(np.uint64(size)):
            total = chain.proposal[TOTAL, at] + chain.proposal[CHANGE, at]
            chain.totals[chain.touched[at]] = total
            chain.pulls[chain.touched[at]] = chain.proposal[COUNT, at] / total


@jit(inline=True, internal=True, allocates=False)
def _exchange(b: Block, chain: Chain, one: int) -> None:
    """Propose to shift, switch on, switch off or swap rate with a rival for one of its classes."""
    random, rates, prior = chain.random, chain.rates, chain.prior
    first = chain.column_offsets[one]
    c = chain.column_classes[first + below(random, chain.column_offsets[one + 1] - first)]
    old, move = rates[one], uniform(random)
    if move < 0.15:
        two = b.members[b.offsets[c] + below(random, b.offsets[c + 1] - b.offsets[c])]
        if two != one and max(old, rates[two]) > OFF:
            _try_exchange(b, chain, one, int(two), rates[two], 0.0)
        return
    rivals = _sum(b, c, rates, 0.0, one)
    entry = _pick(b, c, rates, 0.0, one, uniform(random) * rivals)
    if entry < 0:
        return
    two = b.members[entry]
    both = old + rates[two]
    if both < 2 * OFF or (move < 0.65 and old < OFF):
        return
    if move < 0.65:
        # From the Poisson error, for a well-told pair, up to all that they have.
        step = 2 * math.sqrt(both) * math.exp(0.5 * math.log(both) * uniform(random))
        new = old + step * (uniform(random) - 0.5)
        if not OFF <= new < both:
            return
        odds = (prior - 1) * math.log(new / old)
    else:
        # Switched on, a rate is proposed log-uniformly; switched off, from the spike itself.
        reach = math.log(both / OFF)
        if old < OFF:
            new = OFF * math.exp(reach * uniform(random))
            odds = math.log(prior * reach) + prior * math.log(new / OFF)
        else:
            new = max(OFF * uniform(random) ** (1 / prior), LEAST_RATE)
            odds = -math.log(prior * reach) - prior * math.log(old / OFF)
    # The rival's own prior, and the chance that the reverse move would choose it.
    rivals_after = rivals - b.weights[entry] * (new - old)
    if rivals_after > 0.0:
        odds += prior * math.log((both - new) / rates[two]) + math.log(rivals / rivals_after)
        _try_exchange(b, chain, one, int(two), new, odds)


@jit(allocates=False)
def run_chain(
    b: Block, chain: Chain, thinning: Int64s, burn_in: int, kept: Float32s, means: Float64s
) -> None:
    """Fill kept[draws, transcripts] with rates, and `means` with mean allocations.

    Each component is kept every `thinning` sweeps, after `burn_in` such draws; zero skips it.
    """
    for component in range(len(thinning)):
        first, last = b.transcript_offsets[component], b.transcript_offsets[component + 1]
        first_class, last_class = b.class_offsets[component], b.class_offsets[component + 1]
        thin = thinning[component]
        for sweep in range(-burn_in * thin, len(kept) * thin):
            if last - first > 1:
                for c in range(first_class, last_class):
                    if b.counts[c]:
                        chain.totals[c] = b.background[c] + _sum(b, c, chain.rates, 0.0, -1)
                        chain.pulls[c] = b.counts[c] / chain.totals[c]
                for step in range(EXCHANGES * (last - first)):
                    _exchange(b, chain, first + step % (last - first))
            for t in range(first, last):
                chain.allocated[t] = 0.0
            for c in range(first_class, last_class):
                if b.counts[c] > FEW_FRAGMENTS:
                    _allocate_many(b, chain, c)
                elif b.counts[c]:
                    _allocate_few(b, chain, c)
            for c in range(first_class, last_class):
                _reallocate_collapsed(b, chain, c)
            for t in range(first, last):
                shape = chain.prior + chain.allocated[t]
                chain.rates[t] = max(gamma(chain.random, shape), LEAST_RATE)
                if sweep >= 0:
                    kept[sweep // thin, t] = chain.rates[t]
                    means[t] = (means[t] * sweep + chain.allocated[t]) / (sweep + 1)
