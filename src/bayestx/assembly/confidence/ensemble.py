"""The fitted map from a chain's features to its confidence.

A network and boosted trees err on different chains, so their log odds are averaged.
`benchmarks/fit_confidence.py` fits both on real and simulated reads, and writes the weights here.
"""

import json
import math
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly.confidence.network import Network, network_odds
from bayestx.assembly.confidence.trees import Trees, tree_odds
from bayestx.core.arrays import Float32s, Float64s
from bayestx.core.jit import jit

WHOLE_NUMBERS = ("roots", "depths", "feature", "child")


class Ensemble(NamedTuple):
    network: Network
    trees: Trees


@jit(apart=True)
def confidence_of(ensemble: Ensemble, table: Float32s) -> Float64s:
    """[chains], from their features [chains, features]."""
    confidence = network_odds(ensemble.network, table)
    for chain, odds in enumerate(tree_odds(ensemble.trees, table)):
        confidence[chain] = 1 / (1 + math.exp(-0.5 * (confidence[chain] + odds)))
    return confidence


def stored_weights(name: str) -> dict[str, Any]:
    return dict(json.loads((resources.files(__package__) / f"{name}.json").read_text()))


@cache
def stored_ensemble(name: str) -> Ensemble:
    weights = stored_weights(name)

    def arrays(fields: tuple[str, ...]) -> list[Any]:
        return [np.array(weights[f], "i4" if f in WHOLE_NUMBERS else "f4") for f in fields]

    return Ensemble(Network(*arrays(Network._fields)), Trees(*arrays(Trees._fields)))


def linear_ensemble(name: str, slopes: dict[str, float], intercept: float = 0.0) -> Ensemble:
    """Logistic in the named features of a stored one: a baseline to judge the fit against."""
    network, trees = stored_ensemble(name)
    linear = np.array([slopes.get(key, 0.0) for key in stored_weights(name)["features"]], "f4")
    # Doubled, as it is averaged with trees that say nothing.
    bias = np.full(1, 2 * intercept, "f4")
    network = network._replace(output=0 * network.output, linear=2 * linear, bias=bias)
    return Ensemble(network, trees._replace(value=0 * trees.value))
