"""A small neural network over a chain's features."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s
from bayestx.core.jit import jit


class Network(NamedTuple):
    """One hidden layer beside a linear term, on features held to the range that it saw."""

    low: Float32s  # [features]
    high: Float32s  # [features]
    hidden: Float32s  # [features, units]
    hidden_bias: Float32s  # [units]
    output: Float32s  # [units]
    linear: Float32s  # [features]
    bias: Float32s  # [1]


@jit(fast=True, internal=True)
def network_odds(network: Network, table: Float32s) -> Float64s:
    """[chains]: log odds, from their features [chains, features]."""
    odds = np.empty(len(table))
    units = np.empty(len(network.output), np.float32)
    for chain in range(len(table)):
        total = float(network.bias[0])
        for unit in range(len(units)):
            units[unit] = network.hidden_bias[unit]
        for feature in range(table.shape[1]):
            value = min(max(table[chain, feature], network.low[feature]), network.high[feature])
            total += value * network.linear[feature]
            for unit in range(len(units)):
                units[unit] += value * network.hidden[feature, unit]
        for unit in range(len(units)):
            total += network.output[unit] * max(units[unit], 0.0)
        odds[chain] = total
    return odds
