"""From glued contigs to pruned graphs of segments, each in topological order."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.sequence import N
from bayestx.graph.denovo import gluing
from bayestx.graph.denovo.bridges import UNKNOWN
from bayestx.graph.denovo.contigs import Contigs

MIN_TIP = 20  # a shorter dead end beside another way on is a read's error, or too little to place
MIN_GRAPH_BASES = 200
MIN_GRAPH_READ_BASES = 500  # a few fragments; fewer can never make a confident transcript
# A graph that hangs by faint edges from one this much deeper is its intron or its noise.
SHADOW_DEPTH_SHARE = 0.05


class Layout(NamedTuple):
    """Graphs laid end to end on one line."""

    sequence: Array
    segment_offsets: Array  # on the line
    graph_offsets: Array  # among the segments
    edges: Array  # [edges, 2], sorted
    line: Array  # where each base of the contigs lies, or -1
    joined: Array  # whether each base of the contigs follows the one before in its graph
    complete: bool  # False if gluing ran out of steps


class _Pieces(NamedTuple):
    """Unbranched runs of nodes within one contig."""

    starts: Array
    lengths: Array
    mass: Array  # read bases
    edges: Array
    shade: Array  # the greatest depth to which a faint edge leads


def lay_out(contigs: Contigs, matches: Array) -> Layout:
    """`contigs` all run one way, and `matches` are as `gluing.glue` takes them."""
    size = len(contigs.bases)
    alias, first_edge, next_edge, visited, stack = np.full((5, size + 1), gluing.NONE, np.int32)
    alias, ties, peak = alias[:size], np.empty(size, np.uint8), np.empty(size, np.float32)
    owner = np.arange(len(contigs.lengths), dtype=np.int32).repeat(contigs.lengths)
    work = first_edge, next_edge, visited, stack
    complete = gluing.glue((*contigs, owner), matches, work, peak, alias, ties)
    pieces, piece_of = _cut_into_pieces(contigs, alias, ties, peak)
    alive, edges = _prune(pieces)
    order, graph_starts = _graphs_in_order(pieces, alive, edges)

    piece_offsets = offsets_of(pieces.lengths[order])
    nodes = (pieces.starts[order] - piece_offsets[:-1]).repeat(pieces.lengths[order])
    nodes += np.arange(len(nodes))
    line = np.full(size, -1, np.int32)
    line[nodes] = np.arange(len(nodes))
    line = line[alias]
    sequence = np.where(contigs.bases[nodes] & UNKNOWN, N, contigs.bases[nodes] & 3)

    rank = np.full(len(alive), -1)
    rank[order] = np.arange(len(order))
    edges = rank[edges]
    edges = edges[edges[:, 0] >= 0]
    # Where a contig steps from a piece's last base, the step must be one of the edges.
    is_last = np.zeros(size, bool)
    is_last[pieces.starts + pieces.lengths - 1] = True
    joined = (line >= 0) & (ties == gluing.JOINED)
    steps = (joined[1:] & is_last[alias[:-1]]).nonzero()[0] + 1
    taken = rank[piece_of[alias[steps - 1]]] * len(order) + rank[piece_of[alias[steps]]]
    joined[steps] = np.isin(taken, edges[:, 0] * len(order) + edges[:, 1])

    out_degree, in_degree = (np.bincount(ends, minlength=len(order)) for ends in edges.T)
    chained = (out_degree[edges[:, 0]] == 1) & (in_degree[edges[:, 1]] == 1)
    begins = np.ones(len(order) + 1, bool)
    begins[edges[chained, 1]] = False
    segment = np.cumsum(begins) - 1
    edges = segment[edges[~chained]]
    edges = edges[np.lexsort(edges.T[::-1])]
    return Layout(
        sequence, piece_offsets[begins], segment[graph_starts], edges, line, joined, complete
    )


def _cut_into_pieces(
    contigs: Contigs, alias: Array, ties: Array, peak: Array
) -> tuple[_Pieces, Array]:
    size = len(alias)
    is_node = alias == np.arange(size, dtype=np.int32)
    continues = np.zeros(size + 1, bool)  # whether node i follows node i - 1 in the same piece
    continues[1:-1] = is_node[1:] & is_node[:-1] & (ties[1:] == gluing.JOINED)
    plain = (np.diff(alias) == 1) & continues[alias[1:]]
    steps = ((ties[1:] == gluing.JOINED) & ~plain).nonzero()[0] + 1
    continues[alias[steps]] = continues[alias[steps - 1] + 1] = False
    begins = is_node & ~continues[:-1]
    starts, ends = begins.nonzero()[0], (is_node & ~continues[1:]).nonzero()[0] + 1
    piece_of = np.cumsum(begins, dtype=np.int32) - 1
    steps = ((ties[1:] == gluing.JOINED) & begins[alias[1:]]).nonzero()[0] + 1
    keys = piece_of[alias[steps - 1]].astype(np.int64) * len(starts) + piece_of[alias[steps]]
    edges = np.column_stack(np.divmod(np.unique(keys), max(len(starts), 1)))
    mass = np.bincount(piece_of[alias], contigs.depth, len(starts))
    faint = (ties == gluing.FAINT).nonzero()[0]
    shade = np.zeros(len(starts), np.float32)
    for one, other in ((faint, faint - 1), (faint - 1, faint)):
        np.maximum.at(shade, piece_of[alias[one]], peak[alias[other]])
    return _Pieces(starts, ends - starts, mass, edges, shade), piece_of


def _prune(pieces: _Pieces) -> tuple[Array, Array]:
    """Which pieces stay, and their edges."""
    alive, edges = np.ones(len(pieces.starts), bool), pieces.edges
    for _ in range(2):  # a tip may itself fork
        for inner, outer in ((0, 1), (1, 0)):
            degree = np.bincount(edges[:, inner], minlength=len(alive))
            is_tip = (degree == 0) & (pieces.lengths < MIN_TIP)
            # Of the ways on from a piece, the best stays even if it is a tip.
            merit = np.where(is_tip, pieces.mass, np.inf)[edges[:, outer]]
            best = np.zeros(len(alive))
            np.maximum.at(best, edges[:, inner], merit)
            is_tip[edges[merit == best[edges[:, inner]], outer]] = False
            alive[edges[is_tip[edges[:, outer]], outer]] = False
            edges = edges[alive[edges].all(axis=1)]
    return alive, edges


def _graphs_in_order(pieces: _Pieces, alive: Array, edges: Array) -> tuple[Array, Array]:
    """The pieces of the graphs worth keeping, in order, and where each graph's begin."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    matrix = coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(len(alive),) * 2)
    count, graph = connected_components(matrix, directed=False)
    length, mass = (np.bincount(graph, x * alive, count) for x in (pieces.lengths, pieces.mass))
    shade, depth = np.zeros((2, count))
    np.maximum.at(shade, graph, pieces.shade)
    np.maximum.at(depth, graph, pieces.mass / np.maximum(pieces.lengths, MIN_GRAPH_BASES))
    worthy = (length >= MIN_GRAPH_BASES) & (mass >= MIN_GRAPH_READ_BASES)
    worthy &= np.maximum(depth, mass / np.maximum(length, 1)) >= SHADOW_DEPTH_SHARE * shade

    # Kahn's algorithm with a stack, which keeps unbranched chains together.
    waiting = np.bincount(edges[:, 1], minlength=len(alive))
    stack = (alive & worthy[graph] & (waiting == 0)).nonzero()[0][::-1].tolist()
    first = edges[:, 0].searchsorted(np.arange(len(alive) + 1)).tolist()
    remaining, targets, visited = waiting.tolist(), edges[:, 1].tolist(), []
    while stack:
        piece = stack.pop()
        visited.append(piece)
        for target in targets[first[piece] : first[piece + 1]]:
            remaining[target] -= 1
            if not remaining[target]:
                stack.append(target)
    order = np.array(visited, np.int64)
    order = order[np.argsort(graph[order], kind="stable")]
    return order, np.diff(graph[order], prepend=-1, append=count).nonzero()[0]
