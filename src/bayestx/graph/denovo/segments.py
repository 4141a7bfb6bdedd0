"""From glued contigs to pruned graphs of segments, each in topological order."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.sequence import N
from bayestx.graph.denovo import gluing
from bayestx.graph.denovo.bridges import UNKNOWN
from bayestx.graph.denovo.contigs import Contigs
from bayestx.graph.edges import components

MIN_TIP = 20  # a shorter dead end beside another way on is a read's error, or too little to place
MIN_GRAPH_BASES = 200
MIN_GRAPH_READ_BASES = 500  # too few reads for a graph, known before they are placed
MIN_GRAPH_DEPTH = 1.2  # lone fragments chained by their mates stay below it
# A fork or gap is weak below this share of the depth nearby; with only one read, below the next.
WEAK_SHARE, LONE_READ_SHARE, LONE_READ_DEPTH = 0.05, 0.2, 1.5
INTRON_BASES = 800  # a weak branch this long is pre-mRNA
# About one real read in a hundred is a chimera, but each of its own kind: a dead end needs more.
MIN_DEAD_END_DEPTH, LONE_READ_BASES = 4.5, 195
# A fork that carries less of a stretch's own depth says nothing about the stretch.
MIN_FORK_SHARE = 0.2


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
    is_gap: Array
    edges: Array
    flow: Array  # the depth on each edge
    peak: Array  # the greatest depth near each edge
    faint: Array  # whether each edge was too faint to glue


def lay_out(contigs: Contigs, matches: Array) -> Layout:
    """`contigs` all run one way, and `matches` are as `gluing.glue` takes them."""
    size = len(contigs.bases)
    alias, first_edge, next_edge, visited, stack = np.full((5, size + 1), gluing.NONE, np.int32)
    alias, ties, peak = alias[:size], np.empty(size, np.uint8), np.empty(size, np.float32)
    owner = np.arange(len(contigs.lengths), dtype=np.int32).repeat(contigs.lengths)
    work = first_edge, next_edge, visited, stack, np.empty(2, np.int64)
    complete = gluing.glue((*contigs, owner), matches, work, peak, alias, ties)
    pieces, piece_of = _cut_into_pieces(contigs, alias, ties, peak)
    alive, edges = _drop_tips(pieces, *_drop_weak_branches(pieces))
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
    is_step = (ties[1:] == gluing.JOINED) & begins[alias[1:]] | (ties[1:] == gluing.FAINT)
    steps = is_step.nonzero()[0] + 1
    sources, targets = alias[steps - 1], alias[steps]
    keys = piece_of[sources].astype(np.int64) * len(starts) + piece_of[targets]
    keys, first, edge = np.unique(
        2 * keys + (ties[steps] == gluing.FAINT), return_index=True, return_inverse=True
    )
    pieces = _Pieces(
        starts,
        ends - starts,
        mass=np.bincount(piece_of[alias], contigs.depth * (contigs.bases < UNKNOWN), len(starts)),
        is_gap=contigs.bases[starts] == UNKNOWN,
        edges=np.column_stack(np.divmod(keys >> 1, len(starts))),
        flow=np.bincount(edge, contigs.depth[steps], len(keys)),
        peak=np.maximum(peak[sources], peak[targets])[first],
        faint=keys & 1 == 1,
    )
    return pieces, piece_of


def _components(count: int, edges: Array) -> Array:
    """Numbered from zero, in the order of their first pieces."""
    lowest = components(count, edges[:, 0].copy(), edges[:, 1].copy())
    return (np.cumsum(lowest == np.arange(count)) - 1)[lowest]


def _drop_weak_branches(pieces: _Pieces) -> tuple[Array, Array]:
    """Which pieces are neither pre-mRNA nor chimeras, and their edges.

    Without its weak forks the graph falls into stretches, and each is judged whole.
    """
    count, edges, flow, glued = len(pieces.starts), pieces.edges, pieces.flow, ~pieces.faint
    forks = np.array([np.bincount(ends[glued], minlength=count)[ends] > 1 for ends in edges.T])
    share = np.where(flow < LONE_READ_DEPTH, LONE_READ_SHARE, WEAK_SHARE)
    doubted = forks.any(axis=0) | pieces.is_gap[edges].any(axis=1)  # mates can be chimeric too
    weak = pieces.faint | doubted & (flow < share * pieces.peak)
    # A gap goes with the shallower of its two sides.
    gap = np.where(pieces.is_gap[edges[:, 0]], edges[:, 0], edges[:, 1])
    deeper_side = np.zeros(count, np.float32)
    np.maximum.at(deeper_side, gap, pieces.peak)
    weak &= pieces.faint | ~pieces.is_gap[gap] | (pieces.peak == deeper_side[gap])
    stretch = _components(count, edges[~weak])
    length, mass = np.bincount(stretch, pieces.lengths), np.bincount(stretch, pieces.mass)
    depth, deepest = mass / length, np.zeros(len(length))
    np.maximum.at(deepest, stretch, pieces.mass / np.maximum(pieces.lengths, MIN_GRAPH_BASES))
    sides = stretch[edges.T]
    crossing = weak & (sides[0] != sides[1])
    carries = crossing & (flow >= MIN_FORK_SHARE * depth[sides])

    def has(which: Array) -> Array:
        """[2, stretches]: whether one of these edges leaves each stretch, and one enters it."""
        which = np.broadcast_to(which, sides.shape)
        return np.array(
            [np.bincount(sides[i, which[i]], minlength=len(length)) > 0 for i in (0, 1)]
        )

    shadowed = has(carries & (depth[sides] < WEAK_SHARE * pieces.peak)).any(axis=0)
    shadowed &= MIN_FORK_SHARE * deepest < depth  # or else it holds a gene of its own
    ways = has(crossing & glued).sum(axis=0)
    doomed = shadowed & ((length >= INTRON_BASES) | (ways == 0))
    doomed |= (ways == 1) & (shadowed & (depth < MIN_DEAD_END_DEPTH) | (mass < LONE_READ_BASES))
    ties_two_genes = crossing & forks.all(axis=0) & ~carries.any(axis=0)
    alive = ~doomed[stretch]
    return alive, edges[glued & ~ties_two_genes & alive[edges].all(axis=1)]


def _topological_order(count: int, edges: Array) -> Array:
    """By Kahn's algorithm with a stack, which keeps unbranched chains together."""
    waiting = np.bincount(edges[:, 1], minlength=count)
    stack, remaining = (waiting == 0).nonzero()[0][::-1].tolist(), waiting.tolist()
    first, targets = edges[:, 0].searchsorted(np.arange(count + 1)).tolist(), edges[:, 1].tolist()
    order = []
    while stack:
        piece = stack.pop()
        order.append(piece)
        for target in targets[first[piece] : first[piece + 1]]:
            remaining[target] -= 1
            if not remaining[target]:
                stack.append(target)
    return np.array(order, np.int64)


def _drop_tips(pieces: _Pieces, alive: Array, edges: Array) -> tuple[Array, Array]:
    """Which pieces stay once short dead ends are gone, and their edges."""
    for inner, outer in ((0, 1), (1, 0)):
        reach = pieces.lengths.clip(max=MIN_TIP)
        while True:  # how far one can go from each piece, up to MIN_TIP
            beyond = np.zeros_like(reach)
            np.maximum.at(beyond, edges[:, inner], reach[edges[:, outer]])
            before, reach = reach, (pieces.lengths + beyond).clip(max=MIN_TIP)
            if (before == reach).all():
                break
        depth = pieces.mass / pieces.lengths
        merit = np.where(reach < MIN_TIP, depth, np.inf)[edges[:, outer]]
        best = np.zeros(len(alive))
        np.maximum.at(best, edges[:, inner], merit)
        had_way_in = np.bincount(edges[:, outer], minlength=len(alive)) > 0
        edges = edges[merit == best[edges[:, inner]]]
        while True:
            cut_off = had_way_in & (np.bincount(edges[:, outer], minlength=len(alive)) == 0) & alive
            if not cut_off.any():
                break
            alive &= ~cut_off
            edges = edges[alive[edges[:, inner]]]
    return alive, edges


def _graphs_in_order(pieces: _Pieces, alive: Array, edges: Array) -> tuple[Array, Array]:
    """The pieces of the graphs worth keeping, in order, and where each graph's begin."""
    graph = _components(len(alive), edges)
    length, mass = (np.bincount(graph, x * alive) for x in (pieces.lengths, pieces.mass))
    worthy = length >= MIN_GRAPH_BASES
    worthy &= mass >= np.maximum(MIN_GRAPH_READ_BASES, MIN_GRAPH_DEPTH * length)
    order = _topological_order(len(alive), edges)
    order = order[(alive & worthy[graph])[order]]
    order = order[np.argsort(graph[order], kind="stable")]
    return order, np.diff(graph[order], prepend=-1, append=len(alive)).nonzero()[0]
