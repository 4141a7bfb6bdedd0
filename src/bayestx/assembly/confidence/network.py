"""From a chain's posterior probability to the chance that it is exactly right.

A small network, fitted by benchmarks/fit_confidence.py, corrects the log odds for what the model
leaves out, above all a graph that lacks a junction.
"""

import json
import math
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly.confidence import chain_features, features, sequence_features
from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.posterior import Chains, Problem
from bayestx.core.arrays import Float64s, offsets_of

FEATURE_NAMES = (*chain_features.NAMES, *features.NAMES)


def feature_names(guided: bool) -> tuple[str, ...]:
    return (*FEATURE_NAMES, *(chain_features.CONTEXT_NAMES if guided else sequence_features.NAMES))


class Network(NamedTuple):
    """One hidden tanh layer beside a linear term, on features held to the range that it saw."""

    low: Float64s
    high: Float64s
    hidden: Float64s  # [features, units]
    hidden_bias: Float64s
    output: Float64s  # [units]
    linear: Float64s  # [features]
    bias: Float64s

    def probability(self, table: Float64s) -> Float64s:
        table = np.minimum(np.maximum(table, self.low), self.high)
        bent = np.tanh(table @ self.hidden + self.hidden_bias) @ self.output
        return 1 / (1 + np.exp(-(bent + table @ self.linear + self.bias)))


def stored_weights(guided: bool) -> dict[str, Any]:
    stored = resources.files(__package__) / ("guided.json" if guided else "de_novo.json")
    return dict(json.loads(stored.read_text()))


@cache
def _network(guided: bool) -> Network:
    weights = stored_weights(guided)
    return Network(*(np.array(weights[name]) for name in Network._fields))


def feature_table(problem: Problem, chains: Chains) -> Float64s:
    """float64[chains, feature_names]."""
    locus, paths, mix, leaders = problem.locus, problem.paths, chains.mix, chains.leaders
    graph, topology, library = locus.graph, locus.topology, locus.library
    stray, unexplained, misfit = chain_features.fit_at_mean(
        topology, mix, chains.mean_abundance, locus.pooled
    )
    own = chain_features.posterior_features(
        topology, mix, paths, leaders,
        (chains.probability, chains.abundance, chains.fragments, chains.variance),
        chains.model.depth_under(mix, leaders), match_known(locus, paths),
        (graph.known.size > 0, unexplained, library.noise),
    )  # fmt: skip
    segments, edge_levels = features.describe_graph(
        topology,
        paths,
        chains.mean_abundance,
        locus.segment_density,
        graph.steps,
        locus.degrees,
        stray,
    )
    along = features.path_features(
        topology, paths, leaders, chains.abundance, segments, edge_levels, locus.edge_flow
    )
    if graph.guided:
        steps = np.count_nonzero(graph.steps) / (1 + math.sqrt(locus.pooled.sum()) / 10)
        rest = chain_features.context_features(
            topology, paths, leaders, chains.probability, chains.fragments,
            (library.dispersion, misfit, float(steps)),
        )  # fmt: skip
    else:
        rest = sequence_features.sequence_features(
            graph.sequence, offsets_of(graph.lengths), locus.degrees > 1, paths.take(leaders)
        )
    return np.concatenate((own, along, rest), axis=1)


def calibrated_confidence(problem: Problem, chains: Chains) -> Float64s:
    return _network(problem.locus.graph.guided).probability(feature_table(problem, chains))
