"""From glued contigs to pruned graphs of segments, each in topological order."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Int32s, Int64s, offsets_of, sum_by
from bayestx.core.sequence import N
from bayestx.graph.denovo import gluing
from bayestx.graph.denovo.pruning import Unitigs, numbered_components, prune
from bayestx.graph.denovo.sequences import UNKNOWN, Contigs

MIN_GRAPH_BASES = 200
MIN_GRAPH_READ_BASES = 500  # too few reads for a graph, known before they are placed
MIN_GRAPH_DEPTH = 1.2  # lone fragments chained by their mates stay below it


class GraphSet(NamedTuple):
    """Graphs laid end to end on one line."""

    sequence: Bytes
    segment_offsets: Int64s  # on the line
    graph_offsets: Int64s  # among the segments
    edges: Int64s  # [edges, 2], sorted


class Glued(NamedTuple):
    graphs: GraphSet
    line: Int32s  # where each base of the contigs lies, or -1
    joined: Bools  # whether each base of the contigs follows the one before in its graph
    complete: bool  # False if gluing ran out of steps


def glue_and_prune(contigs: Contigs, matches: Int64s) -> Glued:
    """`contigs` all run one way, and `matches` are as `gluing.glue` takes them."""
    size = len(contigs.bases)
    base_graph, complete = gluing.glue(contigs, matches)
    alias, ties = base_graph.alias, base_graph.ties
    unitigs, unitig_of = _cut_into_unitigs(contigs, base_graph)
    alive, edges = prune(unitigs)
    order, graph_starts = _graphs_in_order(unitigs, alive, edges)

    unitig_offsets = offsets_of(unitigs.lengths[order])
    nodes = (unitigs.starts[order] - unitig_offsets[:-1]).repeat(unitigs.lengths[order])
    nodes += np.arange(len(nodes))
    line = np.full(size, -1, np.int32)
    line[nodes] = np.arange(len(nodes))
    line = line[alias]
    sequence = np.where(contigs.bases[nodes] & UNKNOWN, N, contigs.bases[nodes] & 3)

    rank = np.full(len(alive), -1)
    rank[order] = np.arange(len(order))
    edges = rank[edges]
    edges = edges[edges[:, 0] >= 0]
    # Where a contig steps from a unitig's last base, the step must be one of the edges.
    is_last = np.zeros(size, bool)
    is_last[unitigs.starts + unitigs.lengths - 1] = True
    joined = (line >= 0) & (ties == gluing.JOINED)
    steps = (joined[1:] & is_last[alias[:-1]]).nonzero()[0] + 1
    taken = rank[unitig_of[alias[steps - 1]]] * len(order) + rank[unitig_of[alias[steps]]]
    joined[steps] = np.isin(taken, edges[:, 0] * len(order) + edges[:, 1])

    begins, segment, edges = _merge_chains(len(order), edges)
    graphs = GraphSet(sequence, unitig_offsets[begins], segment[graph_starts], edges)
    return Glued(graphs, line, joined, complete)


def _merge_chains(count: int, edges: Int64s) -> tuple[Bools, Int64s, Int64s]:
    """For unitigs in order: which begin a segment, each one's segment, and the segments' edges."""
    out_degree, in_degree = (np.bincount(ends, minlength=count) for ends in edges.T)
    chained = (out_degree[edges[:, 0]] == 1) & (in_degree[edges[:, 1]] == 1)
    begins = np.ones(count + 1, bool)
    begins[edges[chained, 1]] = False
    segment = np.cumsum(begins) - 1
    edges = segment[edges[~chained]]
    return begins, segment, edges[np.lexsort(edges.T[::-1])]


def _cut_into_unitigs(contigs: Contigs, graph: gluing.BaseGraph) -> tuple[Unitigs, Int32s]:
    """The unitigs, and each node's."""
    alias, ties, peak = graph.alias, graph.ties, graph.peak
    size = len(alias)
    is_node = alias == np.arange(size, dtype=np.int32)
    continues = np.zeros(size + 1, bool)  # whether node i follows node i - 1 in the same unitig
    continues[1:-1] = is_node[1:] & is_node[:-1] & (ties[1:] == gluing.JOINED)
    plain = (np.diff(alias) == 1) & continues[alias[1:]]
    steps = ((ties[1:] == gluing.JOINED) & ~plain).nonzero()[0] + 1
    continues[alias[steps]] = continues[alias[steps - 1] + 1] = False
    begins = is_node & ~continues[:-1]
    starts, ends = begins.nonzero()[0], (is_node & ~continues[1:]).nonzero()[0] + 1
    unitig_of = np.cumsum(begins, dtype=np.int32) - 1
    is_step = (ties[1:] == gluing.JOINED) & begins[alias[1:]] | (ties[1:] == gluing.FAINT)
    steps = is_step.nonzero()[0] + 1
    sources, targets = alias[steps - 1], alias[steps]
    keys = unitig_of[sources].astype(np.int64) * len(starts) + unitig_of[targets]
    keys, first, edge = np.unique(
        2 * keys + (ties[steps] == gluing.FAINT), return_index=True, return_inverse=True
    )
    unitigs = Unitigs(
        starts,
        ends - starts,
        read_bases=sum_by(unitig_of[alias], contigs.depth * (contigs.bases < UNKNOWN), len(starts)),
        is_gap=contigs.bases[starts] == UNKNOWN,
        edges=np.column_stack(np.divmod(keys >> 1, len(starts))),
        flow=sum_by(edge, contigs.depth[steps], len(keys)),
        peak=np.maximum(peak[sources], peak[targets])[first],
        faint=keys & 1 == 1,
    )
    return unitigs, unitig_of


def _topological_order(count: int, edges: Int64s) -> Int64s:
    """By Kahn's (1962) algorithm with a stack, which keeps unbranched chains together."""
    waiting = np.bincount(edges[:, 1], minlength=count)
    stack = (waiting == 0).nonzero()[0][::-1].tolist()
    remaining = waiting.tolist()
    first = edges[:, 0].searchsorted(np.arange(count + 1)).tolist()
    targets = edges[:, 1].tolist()
    order = []
    while stack:
        unitig = stack.pop()
        order.append(unitig)
        for target in targets[first[unitig] : first[unitig + 1]]:
            remaining[target] -= 1
            if not remaining[target]:
                stack.append(target)
    return np.array(order, np.int64)


def _graphs_in_order(unitigs: Unitigs, alive: Bools, edges: Int64s) -> tuple[Int64s, Int64s]:
    """The unitigs of the graphs worth keeping, in order, and where each graph's begin."""
    graph = numbered_components(len(alive), edges)
    length, read_bases = (
        np.bincount(graph, x * alive) for x in (unitigs.lengths, unitigs.read_bases)
    )
    worthy = length >= MIN_GRAPH_BASES
    worthy &= read_bases >= np.maximum(MIN_GRAPH_READ_BASES, MIN_GRAPH_DEPTH * length)
    order = _topological_order(len(alive), edges)
    order = order[(alive & worthy[graph])[order]]
    order = order[np.argsort(graph[order], kind="stable")]
    return order, np.diff(graph[order], prepend=-1, append=len(alive)).nonzero()[0]
