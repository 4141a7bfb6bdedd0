"""Kernels that name paths by what lies along them."""

import numpy as np

from bayestx.assembly.model.likelihood import Topology
from bayestx.assembly.model.moves import item_key
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.graph.edges import find_edge


@jit
def path_keys(paths: Paths) -> Array:
    keys = np.zeros(len(paths.offsets) - 1, np.int64)
    for path in range(len(keys)):
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            keys[path] += item_key(paths.segments[step])
    return keys


@jit
def junction_keys(graph: Topology, paths: Paths) -> Array:
    keys = np.zeros(len(paths.offsets) - 1, np.int64)
    for path in range(len(keys)):
        for step in range(paths.offsets[path], paths.offsets[path + 1] - 1):
            source, target = paths.segments[step], paths.segments[step + 1]
            edge = find_edge(graph.first_edge, graph.edges, source, target)
            if edge >= 0 and graph.is_junction[edge]:
                keys[path] += item_key(edge)
    return keys
