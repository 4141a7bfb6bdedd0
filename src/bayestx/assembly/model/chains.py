"""Intron chains: which paths have the same one, and which have that of a guide transcript."""

import numpy as np

from bayestx.assembly.model.keys import item_key
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

UNSPLICED_OVERLAP = 0.75  # the rule of Maretty et al. (2014) for single exons


@jit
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
def _first_alike(graph: Topology, paths: Paths) -> Int64s:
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


def group_by_chain(locus: Locus, paths: Paths) -> Int64s:
    """[paths]: the first path with the same junctions; with none, on the same stretch."""
    return _first_alike(locus.topology, paths)


def match_known(locus: Locus, paths: Paths) -> Int64s:
    """[paths]: the guide transcript that each path is, or -1.

    Spliced paths match on their introns. Unspliced ones must share most of their two lengths.
    """
    graph = locus.graph
    matches = np.full(paths.size, -1)
    if not graph.known.size:
        return matches
    known = junction_keys(locus.topology, graph.known)
    keys = junction_keys(locus.topology, paths)[1:, None]
    ends = graph.starts + graph.lengths

    def extent(offsets: Int64s, of: Paths) -> tuple[Int64s, Int64s]:
        return graph.starts[of.segments[offsets[:-1]]], ends[of.segments[offsets[1:] - 1]]

    start, end = extent(paths.offsets[1:], paths)
    known_start, known_end = extent(graph.known.offsets, graph.known)
    shared = np.minimum(end[:, None], known_end) - np.maximum(start[:, None], known_start)
    overlap = shared / np.maximum((end - start)[:, None], known_end - known_start)
    same = (keys == known) & ((keys != 0) | (overlap >= UNSPLICED_OVERLAP))
    matches[1:] = np.where(same.any(axis=1), (same * (2 + overlap)).argmax(axis=1), -1)
    return matches
