"""Intron chains: which paths have the same one, and which have that of a guide transcript."""

import numpy as np

from bayestx.assembly.model.keys import item_key
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

UNSPLICED_OVERLAP = 0.75  # the rule of Maretty et al. (2014) for single exons


@jit(internal=True)
def junction_keys(graph: Topology, paths: Paths) -> Int64s:
    """[paths]: equal for paths with the same junctions, and zero for those with none."""
    keys = np.zeros(len(paths.offsets) - 1, np.int64)
    for path in range(len(keys)):
        for step in range(paths.offsets[path], paths.offsets[path + 1] - 1):
            edge = edge_between(graph, paths.segments[step], paths.segments[step + 1])
            if edge >= 0 and graph.is_junction[edge]:
                keys[path] += item_key(edge)
    return keys


@jit
def group_by_chain(graph: Topology, paths: Paths) -> Int64s:
    """[paths]: the first path with the same junctions; with none, on the same stretch."""
    keys = junction_keys(graph, paths)
    stretch = np.arange(len(graph.lengths))
    for edge in range(len(graph.edges)):
        if not graph.is_junction[edge]:
            stretch[graph.edges[edge, 1]] = stretch[graph.edges[edge, 0]]
    first = np.arange(len(keys))
    for path in range(1, len(keys)):
        if keys[path] == 0:
            keys[path] = stretch[paths.segments[paths.offsets[path]]] + 1
        for other in range(path):
            if keys[other] == keys[path]:
                first[path] = other
                break
    return first


@jit(inline=True, internal=True, allocates=False)
def _extent(graph: Topology, paths: Paths, path: int) -> tuple[int, int]:
    last = paths.segments[paths.offsets[path + 1] - 1]
    start = graph.starts[paths.segments[paths.offsets[path]]]
    return start, graph.starts[last] + graph.lengths[last]


@jit(internal=True, apart=True)
def match_known(graph: Topology, known: Paths, paths: Paths) -> Int64s:
    """[paths]: the `known` transcript that each path is, or -1.

    Spliced paths match on their introns. Unspliced ones must share most of their two lengths.
    """
    matches = np.full(len(paths.offsets) - 1, -1)
    if len(known.offsets) == 1:
        return matches
    known_keys = junction_keys(graph, known)
    keys = junction_keys(graph, paths)
    for path in range(len(keys)):
        best = -np.inf
        for other in range(len(known_keys)):
            if keys[path] != known_keys[other] or paths.offsets[path] == paths.offsets[path + 1]:
                continue
            start, end = _extent(graph, paths, path)
            known_start, known_end = _extent(graph, known, other)
            shared = min(end, known_end) - max(start, known_start)
            overlap = shared / max(end - start, known_end - known_start)
            if overlap > best and (keys[path] != 0 or overlap >= UNSPLICED_OVERLAP):
                best = overlap
                matches[path] = other
    return matches
