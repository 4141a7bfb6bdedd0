"""The fitted map from a chain's features to its confidence.

A network and boosted trees err on different chains, so their log odds are averaged.
`benchmarks/fit_confidence.py` fits both on real and simulated reads, and writes the weights here.
"""

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly.confidence.network import Network, network_odds
from bayestx.assembly.confidence.trees import Trees, tree_odds
from bayestx.core.arrays import Float32s, Float64s

WHOLE_NUMBERS = ("roots", "depths", "feature", "child")


class Ensemble(NamedTuple):
    network: Network
    trees: Trees


def confidence_of(ensemble: Ensemble, table: Float32s) -> Float64s:
    """[chains], from their features [chains, features]."""
    odds = network_odds(ensemble.network, table) + tree_odds(ensemble.trees, table)
    return 1 / (1 + np.exp(-0.5 * odds))


def stored_weights(name: str) -> dict[str, Any]:
    return dict(json.loads((resources.files(__package__) / f"{name}.json").read_text()))


@cache
def stored_ensemble(name: str) -> Ensemble:
    weights = stored_weights(name)

    def arrays(fields: tuple[str, ...]) -> list[Any]:
        return [np.array(weights[f], "i4" if f in WHOLE_NUMBERS else "f4") for f in fields]

    return Ensemble(Network(*arrays(Network._fields)), Trees(*arrays(Trees._fields)))
