"""Kernels that sum what lies along each path."""

import math

import numpy as np

from bayestx.candidates.likelihood import Topology, find_edge
from bayestx.candidates.moves import item_key
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths


@jit
def describe_paths(
    graph: Topology, paths: Paths, is_junction: Array, edge_costs: Array, depth: Array, usual: int
) -> tuple[Array, Array, Array]:
    """For each path: its edges' costs, its mean depth, and its long exons.

    Long exons are the sum of log(length / usual) over the inner exons longer than `usual`.
    """
    count = len(paths.offsets) - 1
    costs, depths, long_exons = np.zeros(count), np.zeros(count), np.zeros(count)
    for path in range(count):
        exon, total = 0, 0
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            here = paths.segments[step]
            if step > paths.offsets[path]:
                edge = find_edge(graph.first_edge, graph.edges, paths.segments[step - 1], here)
                costs[path] += edge_costs[edge] if edge >= 0 else np.inf
                if edge >= 0 and is_junction[edge]:
                    if usual < exon < total:
                        long_exons[path] += math.log(exon / usual)
                    exon = 0
            exon += graph.lengths[here]
            total += graph.lengths[here]
            depths[path] += depth[here] * graph.lengths[here]
        depths[path] /= max(total, 1)
    return costs, depths, long_exons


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
