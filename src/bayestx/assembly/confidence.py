"""From a chain's posterior probability to the chance that it is exactly right.

A small network, fitted by benchmarks/fit_confidence.py, corrects the log odds for what the model
leaves out, above all a graph that lacks a junction.
"""

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly import features, sequence_features
from bayestx.assembly.chains import Chains
from bayestx.assembly.posterior import Problem
from bayestx.candidates.evidence import Locus, match_known
from bayestx.core.arrays import Array, offsets_of
from bayestx.core.ragged import Paths
from bayestx.formats.graphs import NO_PATH, Graph

SUREST = 1e-3  # the posterior is resolved no closer to 0 or 1 than this
CHAIN_FEATURES = (
    "log_odds",
    "probability",
    "count",
    "coverage",
    "share_of_depth",
    "uncertainty",
    "length",
    "prior_cost",
    "rivals",
    "is_spliced",
    "is_known",
    "has_guide",
    "unexplained",
    "over_noise",
    "is_stranded",
    "fragment_length",
)
CONTEXT_FEATURES = (
    "dispersion",
    "misfit",
    "steps",
    "within_others",
    "around_others",
    "share_of_gene",
    "share_of_junctions",
)
FEATURE_NAMES = (*CHAIN_FEATURES, *features.NAMES)


def feature_names(guided: bool) -> tuple[str, ...]:
    return (*FEATURE_NAMES, *(CONTEXT_FEATURES if guided else sequence_features.NAMES))


class Network(NamedTuple):
    """One hidden tanh layer beside a linear term, on features held to the range that it saw."""

    low: Array
    high: Array
    hidden: Array  # [features, units]
    hidden_bias: Array
    output: Array  # [units]
    linear: Array  # [features]
    bias: Array

    def probability(self, table: Array) -> Array:
        table = table.clip(self.low, self.high)
        bent = np.tanh(table @ self.hidden + self.hidden_bias) @ self.output
        return 1 / (1 + np.exp(-(bent + table @ self.linear + self.bias)))


def stored_weights(guided: bool) -> dict[str, Any]:
    stored = resources.files(__package__) / f"confidence_{'guided' if guided else 'de_novo'}.json"
    return dict(json.loads(stored.read_text()))


@cache
def _network(guided: bool) -> Network:
    weights = stored_weights(guided)
    return Network(*(np.array(weights[name]) for name in Network._fields))


def _segment_table(problem: Problem, chains: Chains, level: Array, stray: Array) -> Array:
    locus, graph = problem.locus, problem.locus.graph
    n, (sources, targets) = len(graph.lengths), graph.edges.T
    table = np.zeros((n, features.SEGMENT_COLUMNS))
    table[:, features.LEVEL] = level
    table[:, features.DENSITY] = locus.segment_density
    table[:, features.STEP : features.STEP + 2] = graph.steps
    table[:, features.DEAD_END : features.DEAD_END + 2] = locus.dead_ends
    table[targets[locus.is_junction], features.SPLICE_SITE] = 1
    table[sources[locus.is_junction], features.SPLICE_SITE + 1] = 1
    split = locus.classes[:, 1] != NO_PATH
    left, right = locus.classes[split, :2].T
    offsets, segments = graph.reads
    table[:, features.LOOSE] = np.bincount(segments[offsets[right]], stray[split], n)
    table[:, features.LOOSE + 1] = np.bincount(segments[offsets[left + 1] - 1], stray[split], n)
    return table


def chain_features(problem: Problem, chains: Chains) -> Array:
    """float64[chains, FEATURE_NAMES]."""
    locus, mix, leaders = problem.locus, chains.mix, chains.leaders
    library, paths = locus.library, problem.paths.take(leaders)
    mean = mix.base + chains.mean_abundance @ mix.evidence
    stray = locus.pooled * (mix.base / mean)[locus.class_columns]
    on_segment, on_edge = features.fitted_levels(
        locus.topology, problem.paths, chains.mean_abundance
    )
    along = features.path_features(
        locus.topology,
        paths,
        chains.abundance,
        locus.signs(paths),
        _segment_table(problem, chains, on_segment, stray),
        np.column_stack((on_edge, locus.edge_flow)),
        locus.is_junction,
        library.mean_length,
    )
    probability = chains.probability.clip(SUREST, 1 - SUREST)
    share = chains.abundance / chains.model.depth_under(mix, leaders)
    low, high = mix.ranges[leaders].T
    columns = (
        np.log(probability / (1 - probability)),
        probability,
        np.log1p(chains.fragments),
        np.log(chains.abundance * library.mean_length),
        np.log(share),
        np.log1p(chains.variance**0.5 / (chains.fragments + 1)),
        np.log(locus.lengths_of(paths) / 1000),
        mix.cost[leaders],
        np.log1p(((low[:, None] < high) & (high[:, None] > low)) @ probability - probability),
        along[:, 0] > 0,
        match_known(locus, problem.paths)[leaders] >= 0,
        locus.graph.known.size > 0,
        np.log1p(100 * stray.sum() / (locus.pooled.sum() + 1)),
        np.log1p(share / (10 * library.noise)),
        locus.graph.strand != ".",
        np.log(library.mean_length / 200),
    )
    table = np.empty((len(leaders), len(FEATURE_NAMES)))
    for index, column in enumerate(columns):
        table[:, index] = column
    table[:, len(columns) :] = along
    if locus.graph.guided:
        return np.hstack((table, _context_table(locus, chains, paths, mean)))
    return np.hstack((table, _sequence_table(locus.graph, paths)))


def _context_table(locus: Locus, chains: Chains, paths: Paths, mean: Array) -> Array:
    """How rough the coverage is, and where each chain stands among those that share a junction."""
    graph, cells = locus.graph, locus.cell_columns
    seen = np.bincount(locus.cell_of, locus.pooled)
    expected = mean[cells] - chains.mix.base[cells]
    misfit = (seen + 1) * np.log((seen + 1) / (expected + 1)) ** 2
    steps = np.count_nonzero(graph.steps) / (1 + np.sqrt(locus.pooled.sum()) / 10)
    held = features.junctions_held(locus.topology, paths, locus.is_junction)
    shared, junctions = held @ held.T, held.sum(axis=1)
    related, nested = shared > 0, (shared == junctions[:, None]) & (shared > 0)
    np.fill_diagonal(nested, False)
    fragments = chains.probability * chains.fragments
    in_gene = (related * chains.probability) @ held
    table = np.empty((paths.size, len(CONTEXT_FEATURES)))
    table[:, 0] = np.log(locus.library.dispersion)
    table[:, 1] = np.log(0.01 + misfit.sum() / (seen.sum() + len(seen)))
    table[:, 2] = np.log1p(steps)
    table[:, 3] = np.log1p(nested @ chains.probability)
    table[:, 4] = np.log1p(chains.probability @ nested)
    table[:, 5] = np.minimum((chains.fragments + 1) / (related @ fragments + 1), 1)
    table[:, 6] = np.minimum((junctions + 0.1) / (in_gene.clip(max=1).sum(axis=1) + 0.1), 1.5)
    return table


def _sequence_table(graph: Graph, paths: Paths) -> Array:
    ways = [np.bincount(ends, minlength=len(graph.lengths)) for ends in graph.edges.T[::-1]]
    forks, starts = np.column_stack(ways) > 1, offsets_of(graph.lengths)
    return sequence_features.sequence_features(graph.sequence, starts, forks, paths)


def calibrated_confidence(problem: Problem, chains: Chains) -> Array:
    return _network(problem.locus.graph.guided).probability(chain_features(problem, chains))
