"""Kernels for a graph's edges, which are sorted pairs of segments."""

import numpy as np

from bayestx.core.arrays import Bools, Int8s, Int32s, Int64s, Ints
from bayestx.core.jit import jit
from bayestx.core.sorting import largest_first

LEFT, RIGHT = range(2)  # a segment's sides: edges come in at the left, and go out at the right


@jit(inline=True, internal=True, allocates=False)
def find_edge(first_edge: Int64s, edges: Int32s, source: int, target: int) -> int:
    for edge in range(first_edge[source], first_edge[source + 1]):
        if edges[edge, 1] == target:
            return edge
    return -1


@jit(internal=True)
def describe_edges(
    edges: Int32s, starts: Int64s, lengths: Int64s, guided: bool
) -> tuple[Int64s, Int64s, Bools]:
    """Each segment's first edge, its degree [segments, 2] in and out, and which are junctions.

    Those are the introns, or in a de novo graph the edges that are a choice among others.
    """
    degree = np.zeros((len(starts), 2), np.int64)
    for edge in range(len(edges)):
        degree[edges[edge, 1], LEFT] += 1
        degree[edges[edge, 0], RIGHT] += 1
    first_edge = np.zeros(len(starts) + 1, np.int64)
    for segment in range(len(starts)):
        first_edge[segment + 1] = first_edge[segment] + degree[segment, RIGHT]
    is_junction = np.zeros(len(edges), np.bool_)
    for edge in range(len(edges)):
        source, target = edges[edge, 0], edges[edge, 1]
        if guided:
            is_junction[edge] = starts[source] + lengths[source] != starts[target]
        else:
            is_junction[edge] = degree[source, RIGHT] > 1 or degree[target, LEFT] > 1
    return first_edge, degree, is_junction


@jit(internal=True)
def edges_between_pieces(
    edges: Int64s, strands: Int8s, first_piece: Int64s
) -> tuple[Int32s, Int8s]:
    """The edges and their strands once each segment is cut into the pieces from `first_piece` on.

    `edges` may be in any order. Of equal ones, the first gives the strand.
    """
    pieces = first_piece[-1]
    segments = len(first_piece) - 1
    keys = np.zeros(len(edges) + pieces - segments)  # negated, to sort ascending
    for edge in range(len(edges)):
        source = first_piece[edges[edge, 0] + 1] - 1
        keys[edge] -= source * pieces + first_piece[edges[edge, 1]]
    size = len(edges)
    for segment in range(segments):
        for piece in range(first_piece[segment], first_piece[segment + 1] - 1):
            keys[size] -= piece * pieces + piece + 1
            size += 1
    new_edges = np.zeros((size, 2), np.int32)
    new_strands = np.zeros(size, np.int8)
    previous = -1
    size = 0
    for edge in largest_first(keys, -np.inf):
        key = int(-keys[edge])
        if key != previous:
            new_edges[size, 0] = key // pieces
            new_edges[size, 1] = key % pieces
            new_strands[size] = strands[edge] if edge < len(strands) else 0
            size += 1
            previous = key
    return new_edges[:size], new_strands[:size]


@jit(inline=True, internal=True, allocates=False)
def root_of(parent: Int64s, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@jit
def components(size: int, left: Ints, right: Ints) -> Int64s:
    """For each of `size` items, the lowest item that the links join it to."""
    parent = np.arange(size)
    for link in range(len(left)):
        a, b = root_of(parent, left[link]), root_of(parent, right[link])
        parent[max(a, b)] = min(a, b)
    for item in range(size):
        parent[item] = root_of(parent, item)
    return parent
