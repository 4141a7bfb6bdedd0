"""The fitted map from a chain's features to its confidence.

`benchmarks/fit_confidence.py` fits it on real and simulated reads, and writes the weights here.
"""

import json
import math
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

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


@jit
def confidence_of(network: Network, table: Float32s) -> Float64s:
    """[chains], from their features [chains, features]."""
    confidence = np.empty(len(table))
    units = np.empty(len(network.output), np.float32)
    for chain in range(len(table)):
        odds = float(network.bias[0])
        for unit in range(len(units)):
            units[unit] = network.hidden_bias[unit]
        for feature in range(table.shape[1]):
            value = min(max(table[chain, feature], network.low[feature]), network.high[feature])
            odds += value * network.linear[feature]
            for unit in range(len(units)):
                units[unit] += value * network.hidden[feature, unit]
        for unit in range(len(units)):
            odds += network.output[unit] * max(units[unit], 0.0)
        confidence[chain] = 1 / (1 + math.exp(-odds))
    return confidence


def stored_weights(name: str) -> dict[str, Any]:
    return dict(json.loads((resources.files(__package__) / f"{name}.json").read_text()))


@cache
def stored_network(name: str) -> Network:
    weights = stored_weights(name)
    return Network(*(np.array(weights[field], np.float32) for field in Network._fields))
