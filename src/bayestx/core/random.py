"""Random variates for kernels. `state` comes from `bayestx.core.seeds.random_stream`."""

import math

import numpy as np

from bayestx.core.arrays import UInt64s
from bayestx.core.jit import jit

# Below this mean a binomial is cheapest by inversion; above it, by splitting at a beta variate.
INVERSION_MEAN = 30.0


@jit(inline=True)
def uniform(state: UInt64s) -> float:
    """On the open interval (0, 1), by xoshiro256+ (Blackman and Vigna 2021)."""
    bits = state[0] + state[3]
    shifted = state[1] << np.uint64(17)
    state[2] ^= state[0]
    state[3] ^= state[1]
    state[1] ^= state[2]
    state[0] ^= state[3]
    state[2] ^= shifted
    state[3] = (state[3] << np.uint64(45)) | (state[3] >> np.uint64(19))
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@jit(inline=True)
def below(state: UInt64s, bound: int) -> int:
    """An integer from 0 to bound - 1."""
    return int(uniform(state) * bound)


@jit
def normal(state: UInt64s) -> float:
    """Standard, by the polar method (Marsaglia and Bray 1964)."""
    while True:
        x = 2.0 * uniform(state) - 1.0
        y = 2.0 * uniform(state) - 1.0
        radius = x * x + y * y
        if 0.0 < radius < 1.0:
            return x * math.sqrt(-2.0 * math.log(radius) / radius)


@jit
def gamma(state: UInt64s, shape: float) -> float:
    """With unit scale, by Marsaglia and Tsang (2000). A tiny shape can underflow to zero."""
    boost = 1.0
    if shape < 1.0:
        boost = uniform(state) ** (1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = normal(state)
        v = 1.0 + c * x
        if v > 0.0:
            v = v * v * v
            u = uniform(state)
            square = x * x
            if u < 1.0 - 0.0331 * square * square:
                return boost * d * v
            if math.log(u) < 0.5 * square + d * (1.0 - v + math.log(v)):
                return boost * d * v


@jit
def beta(state: UInt64s, a: float, b: float) -> float:
    x = gamma(state, a)
    return x / (x + gamma(state, b))


@jit
def binomial(state: UInt64s, trials: int, chance: float) -> int:
    """Exact at any size, in time that grows with the logarithm of `trials`."""
    successes = 0
    while trials * min(chance, 1.0 - chance) > INVERSION_MEAN:
        rank = min(int(trials * chance) + 1, trials)
        split = beta(state, float(rank), float(trials + 1 - rank))
        if split <= chance:
            successes += rank
            trials -= rank
            chance = (chance - split) / (1.0 - split)
        else:
            trials = rank - 1
            chance /= split
    rare = min(chance, 1.0 - chance)
    count = 0
    if rare > 0.0 and trials > 0:
        odds = rare / (1.0 - rare)
        mass = math.exp(trials * math.log1p(-rare))
        rest = uniform(state) - mass
        while rest > 0.0 and count < trials and mass > 0.0:
            mass *= odds * (trials - count) / (count + 1)
            count += 1
            rest -= mass
    return successes + (count if chance <= 0.5 else trials - count)
