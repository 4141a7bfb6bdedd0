"""How much of each expressed candidate another one replaces.

Candidates share most of their sequence, so at depth one can gain abundance only if the others give
up just the right amounts. Moving along these directions is what lets the named models' chains mix.
"""

import math

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.random import uniform

RIDGE = 1e-9  # relative; keeps candidates that the data cannot tell apart solvable


@jit(internal=True)
def factor_others(
    gram: Array, expressed: Array, candidate: int, others: Array, lower: Array
) -> int:
    """List the expressed candidates but this one, and put the Cholesky factor of their block of
    `gram` in `lower`. Returns their number."""
    count = 0
    for k in range(len(expressed)):
        if expressed[k] > 0 and k != candidate:
            others[count] = k
            for column in range(count + 1):
                value = gram[k, others[column]]
                for i in range(column):
                    value -= lower[count, i] * lower[column, i]
                if column < count:
                    lower[count, column] = value / lower[column, column]
                else:
                    lower[count, count] = math.sqrt(max(value, 0.0) + RIDGE * gram[k, k])
            count += 1
    return count


@jit(internal=True)
def regress(
    gram: Array, candidate: int, others: Array, count: int, lower: Array, rates: Array
) -> float:
    """Fill `rates` with the least-squares mix of the others that best mimics the candidate, and
    return the squared length of what they cannot mimic."""
    unexplained = gram[candidate, candidate]
    for row in range(count):
        value = gram[candidate, others[row]]
        for i in range(row):
            value -= lower[row, i] * rates[i]
        rates[row] = value / lower[row, row]
        unexplained -= rates[row] * rates[row]
    for row in range(count - 1, -1, -1):
        value = rates[row]
        for i in range(row + 1, count):
            value -= lower[i, row] * rates[i]
        rates[row] = value / lower[row, row]
    return max(unexplained, 0.0) + RIDGE * gram[candidate, candidate]


@jit(inline=True, internal=True)
def distance(gram: Array, a: int, b: int) -> float:
    """Squared, and never quite zero."""
    both = gram[a, a] + gram[b, b]
    return max(both - 2.0 * gram[a, b], 0.0) + RIDGE * both


@jit(internal=True)
def pick_partner(gram: Array, expressed: Array, candidate: int, state: Array) -> int:
    """Another expressed candidate, likelier the more alike they are, or -1 if there is none."""
    total, partner = 0.0, -1
    for k in range(len(expressed)):
        if expressed[k] > 0 and k != candidate:
            weight = 1.0 / distance(gram, candidate, k)
            total += weight
            if uniform(state) * total <= weight:
                partner = k
    return partner
