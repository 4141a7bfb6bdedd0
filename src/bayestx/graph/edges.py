"""Kernels for a graph's edges, which are sorted pairs of segments."""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.sorting import largest_first


@jit(inline=True, internal=True, allocates=False)
def find_edge(first_edge: Array, edges: Array, source: int, target: int) -> int:
    for edge in range(first_edge[source], first_edge[source + 1]):
        if edges[edge, 1] == target:
            return edge
    return -1


@jit
def describe_edges(edges: Array, starts: Array, lengths: Array, guided: bool) -> tuple[Array, ...]:
    """Each segment's first edge, its edges in and out [segments, 2], and which are junctions.

    Those are the introns, or in a de novo graph the edges that are a choice among others.
    """
    first_edge, ways = np.zeros(len(starts) + 1, np.int64), np.zeros((len(starts), 2), np.int64)
    for edge in range(len(edges)):
        ways[edges[edge, 1], 0] += 1
        ways[edges[edge, 0], 1] += 1
    for segment in range(len(starts)):
        first_edge[segment + 1] = first_edge[segment] + ways[segment, 1]
    is_junction = np.zeros(len(edges), np.bool_)
    for edge in range(len(edges)):
        source, target = edges[edge, 0], edges[edge, 1]
        if guided:
            is_junction[edge] = starts[source] + lengths[source] != starts[target]
        else:
            is_junction[edge] = ways[source, 1] > 1 or ways[target, 0] > 1
    return first_edge, ways, is_junction


@jit
def edges_between_pieces(edges: Array, strands: Array, first_piece: Array) -> tuple[Array, Array]:
    """The edges and their strands once each segment is cut into the pieces from `first_piece` on.

    `edges` may be in any order. Of equal ones, the first gives the strand.
    """
    pieces, size = first_piece[-1], len(edges)
    keys = np.zeros(len(edges) + pieces - (len(first_piece) - 1))  # negated, to sort ascending
    for edge in range(len(edges)):
        keys[edge] -= (first_piece[edges[edge, 0] + 1] - 1) * pieces + first_piece[edges[edge, 1]]
    for segment in range(len(first_piece) - 1):
        for piece in range(first_piece[segment], first_piece[segment + 1] - 1):
            keys[size] -= piece * pieces + piece + 1
            size += 1
    joined, signs, before = np.zeros((size, 2), np.int32), np.zeros(size, np.int8), -1
    size = 0
    for edge in largest_first(keys, -np.inf):
        key = int(-keys[edge])
        if key != before:
            joined[size, 0], joined[size, 1] = key // pieces, key % pieces
            signs[size] = strands[edge] if edge < len(strands) else 0
            size, before = size + 1, key
    return joined[:size], signs[:size]


@jit(inline=True, internal=True, allocates=False)
def _root(parent: Array, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@jit
def components(size: int, left: Array, right: Array) -> Array:
    """For each of `size` items, the lowest item that the links join it to."""
    parent = np.arange(size)
    for link in range(len(left)):
        a, b = _root(parent, left[link]), _root(parent, right[link])
        parent[max(a, b)] = min(a, b)
    for item in range(size):
        parent[item] = _root(parent, item)
    return parent
