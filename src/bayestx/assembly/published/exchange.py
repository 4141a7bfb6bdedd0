"""How much of each expressed candidate another one replaces.

Candidates share most of their sequence, so at depth one can gain abundance only if the others give
up just the right amounts. Moving along these directions is what lets the named models' chains mix.
`gram` is float64[candidates, candidates], the inner products of what the candidates predict.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.linear import factor_row, solve_lower, solve_upper
from bayestx.core.random import uniform

RIDGE = 1e-9  # relative; keeps candidates that the data cannot tell apart solvable


class Partners(NamedTuple):
    """The expressed candidates that give way to another. Only the first `count` entries hold."""

    members: Int64s  # [candidates]
    rates: Float64s  # [candidates]: what each gives up for one unit of the other
    factor: Float64s  # [candidates, candidates]: the Cholesky factor of their block of `gram`


def empty_partners(candidates: int) -> Partners:
    return Partners(
        np.empty(candidates, np.int64), np.empty(candidates), np.empty((candidates, candidates))
    )


@jit(internal=True, allocates=False)
def factor_partners(gram: Float64s, expressed: Float64s, candidate: int, partners: Partners) -> int:
    """Take all the expressed candidates but this one as partners. Returns their count."""
    members, _, factor = partners
    count = 0
    for k in range(len(expressed)):
        if expressed[k] > 0 and k != candidate:
            members[count] = k
            for column in range(count + 1):
                factor[count, column] = gram[k, members[column]]
            pivot = factor_row(factor, count)
            factor[count, count] = math.sqrt(max(pivot, 0.0) + RIDGE * gram[k, k])
            count += 1
    return count


@jit(internal=True, allocates=False)
def regress(gram: Float64s, candidate: int, partners: Partners, count: int) -> float:
    """Set the rates to the least-squares mix of the partners that best mimics the candidate.

    Returns the squared length of what they cannot mimic.
    """
    members, rates, factor = partners
    for i in range(count):
        rates[i] = gram[candidate, members[i]]
    solve_lower(factor, rates, count)
    unexplained = gram[candidate, candidate]
    for i in range(count):
        unexplained -= rates[i] * rates[i]
    solve_upper(factor, rates, count)
    return max(unexplained, 0.0) + RIDGE * gram[candidate, candidate]


@jit(inline=True, internal=True, allocates=False)
def distance(gram: Float64s, a: int, b: int) -> float:
    """Squared, and never quite zero."""
    both = gram[a, a] + gram[b, b]
    return max(both - 2.0 * gram[a, b], 0.0) + RIDGE * both


@jit(internal=True, allocates=False)
def pick_partner(
    gram: Float64s, expressed: Float64s, candidate: int, partners: Partners, random: UInt64s
) -> int:
    """Take one other expressed candidate as the partner, likelier the more alike they are.

    Returns the count: 1, or 0 if there is no other.
    """
    total = 0.0
    partner = -1
    for k in range(len(expressed)):
        if expressed[k] > 0 and k != candidate:
            weight = 1.0 / distance(gram, candidate, k)
            total += weight
            if uniform(random) * total <= weight:
                partner = k
    partners.members[0] = partner
    partners.rates[0] = 1.0
    return int(partner >= 0)
