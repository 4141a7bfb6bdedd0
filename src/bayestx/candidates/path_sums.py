"""Kernels that sum what lies along each path."""

import numpy as np

from bayestx.candidates.likelihood import Topology, find_edge
from bayestx.candidates.moves import item_key
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths


@jit
def sum_along_paths(
    graph: Topology, paths: Paths, depth: Array, edge_costs: Array, end_costs: Array
) -> Array:
    """float64[4, paths]: length (at least 1), mean depth, cost of the edges, cost of the ends."""
    sums = np.zeros((4, len(paths.offsets) - 1))
    for path in range(sums.shape[1]):
        first, past = paths.offsets[path], paths.offsets[path + 1]
        for step in range(first, past):
            here = paths.segments[step]
            sums[0, path] += graph.lengths[here]
            sums[1, path] += depth[here] * graph.lengths[here]
            if step > first:
                edge = find_edge(graph.first_edge, graph.edges, paths.segments[step - 1], here)
                sums[2, path] += edge_costs[edge] if edge >= 0 else np.inf
            sums[3, path] += (step == first) * end_costs[here, 0]
            sums[3, path] += (step == past - 1) * end_costs[here, 1]
        sums[0, path] = max(sums[0, path], 1.0)
        sums[1, path] /= sums[0, path]
    return sums


@jit
def path_keys(paths: Paths) -> Array:
    keys = np.zeros(len(paths.offsets) - 1, np.int64)
    for path in range(len(keys)):
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            keys[path] += item_key(paths.segments[step])
    return keys


@jit
def junction_keys(graph: Topology, paths: Paths, is_junction: Array) -> Array:
    keys = np.zeros(len(paths.offsets) - 1, np.int64)
    for path in range(len(keys)):
        for step in range(paths.offsets[path], paths.offsets[path + 1] - 1):
            source, target = paths.segments[step], paths.segments[step + 1]
            edge = find_edge(graph.first_edge, graph.edges, source, target)
            if edge >= 0 and is_junction[edge]:
                keys[path] += item_key(edge)
    return keys
