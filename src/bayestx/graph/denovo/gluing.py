"""Kernels that glue contigs into an acyclic graph of bases.

Each base of a contig either is a node or has an alias: the node, in an earlier contig, that it
repeats. A contig follows existing edges for as long as its bases allow, so a junction has one
position however far the sequences on its two sides happen to agree.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.graph.denovo.sequences import DOUBTFUL, Contigs

NONE = -1
# How a base is tied to the one before it.
APART, JOINED, FAINT = 0, 1, 2
MIN_BRANCH_SHARE = 0.01  # of the depth nearby; pre-mRNA and mis-splicing mostly stay below it
PEAK_DECAY = 0.995  # for each base, so that "nearby" is about a fragment's length
# A detour that shifts the sequence by so little is an error or a polymorphism, not splicing.
MAX_VARIANT_SHIFT, MAX_VARIANT_BASES = 2, 30
MAX_CHANCE_AGREEMENT = 12
SEARCH_STEPS_PER_BASE = 500  # bounds the work of proving that edges close no cycle
STEPS_LEFT, SEARCHES = 0, 1


class BaseGraph(NamedTuple):
    """Every array has an item for each base. An edge is named by the base that it enters."""

    alias: Int32s
    ties: Bytes
    peak: Float32s  # the greatest depth nearby in the base's contig
    contig: Int32s
    first_edge: Int32s  # that leaves a node
    next_edge: Int32s  # that leaves the same node as this edge


class _Search(NamedTuple):
    visited: Int32s  # [bases]: the last search that reached each node
    stack: Int32s
    counters: Int64s  # STEPS_LEFT and SEARCHES


def glue(contigs: Contigs, matches: Int64s) -> tuple[BaseGraph, bool]:
    """The graph, and False if the search for cycles was cut short.

    The contigs all run one way. `matches` [m, 3] are (position, earlier position, length), and the
    last to cover a base holds.
    """
    size = len(contigs.bases)
    alias, first_edge, next_edge, visited, stack = np.full((5, size + 1), NONE, np.int32)
    graph = BaseGraph(
        alias[:size],
        ties=np.empty(size, np.uint8),
        peak=np.empty(size, np.float32),
        contig=np.arange(len(contigs.lengths), dtype=np.int32).repeat(contigs.lengths),
        first_edge=first_edge,
        next_edge=next_edge,
    )
    search = _Search(visited, stack, np.array([SEARCH_STEPS_PER_BASE * size, 0]))
    _glue(contigs, matches, graph, search)
    return graph, bool(search.counters[STEPS_LEFT] > 0)


@jit(inline=True, internal=True, allocates=False)
def _add_edge(graph: BaseGraph, base: int) -> None:
    source = graph.alias[base - 1]
    graph.next_edge[base] = graph.first_edge[source]
    graph.first_edge[source] = base


@jit(inline=True, internal=True, allocates=False)
def _mark_downstream(graph: BaseGraph, search: _Search, source: int) -> int:
    """Give every node that `source` leads to a new mark in `visited`, and return the mark."""
    visited, stack, counters = search
    counters[SEARCHES] += 1
    mark = counters[SEARCHES]
    visited[source] = mark
    stack[0] = source
    size = 1
    while size:
        size -= 1
        counters[STEPS_LEFT] -= 1
        edge = graph.first_edge[stack[size]]
        while edge != NONE:
            node = graph.alias[edge]
            if visited[node] != mark:
                visited[node] = mark
                stack[size] = node
                size += 1
            edge = graph.next_edge[edge]
    return int(mark)


@jit(internal=True, allocates=False)
def _can_rejoin(
    graph: BaseGraph, search: _Search, node: int, left_at: int, at: int, spare: int
) -> bool:
    """Whether a contig that left the graph after base `left_at` can enter `node` with no cycle.

    It may have followed the wrong exon for a few bases that agree by chance. If that is all that
    closes the cycle, it leaves up to `spare` bases sooner.
    """
    if search.counters[STEPS_LEFT] <= 0:
        return False
    mark = _mark_downstream(graph, search, node)
    leave_at = left_at
    while search.visited[graph.alias[leave_at]] == mark:
        if leave_at == left_at - spare:
            return False
        leave_at -= 1
    if leave_at < left_at:
        if left_at + 1 < at:
            graph.first_edge[graph.alias[left_at]] = graph.next_edge[left_at + 1]
        for base in range(leave_at + 1, min(left_at + 2, at)):
            graph.alias[base] = base
            _add_edge(graph, base)
    return True


@jit(inline=True, internal=True, allocates=False)
def _fill_peaks(depth: Float32s, peak: Float32s) -> None:
    level = 0.0
    for at in range(len(depth)):
        level = peak[at] = max(depth[at], level * PEAK_DECAY)
    level = 0.0
    for at in range(len(depth) - 1, -1, -1):
        level = peak[at] = max(peak[at], level * PEAK_DECAY)


@jit(inline=True, internal=True, allocates=False)
def _follower(graph: BaseGraph, bases: Bytes, at: int, node: int) -> int:
    """Where an existing edge takes base `at`: to `node`, to another with its letter, or NONE."""
    follower = NONE
    edge = graph.first_edge[graph.alias[at - 1]]
    while edge != NONE:
        same_letter = (bases[edge] ^ bases[at]) & ~DOUBTFUL == 0
        if graph.alias[edge] == node or (follower == NONE and same_letter):
            follower = graph.alias[edge]
        edge = graph.next_edge[edge]
    return follower


@jit(internal=True, allocates=False)
def _glue_contig(contigs: Contigs, graph: BaseGraph, search: _Search, low: int, high: int) -> None:
    """Add the contig of the bases from `low` to `high`. Earlier contigs' nodes are below `low`."""
    alias, ties = graph.alias, graph.ties
    alias[low] = low if alias[low] == NONE else alias[alias[low]]
    ties[low] = APART
    known = alias[low] if alias[low] < low else NONE  # the last earlier node that it is joined to
    known_at = low
    followed = 0  # existing edges taken in a row to get there
    for at in range(low + 1, high):
        before = alias[at - 1]
        node = at if alias[at] == NONE else alias[alias[at]]
        follower = _follower(graph, contigs.bases, at, node)
        nearby = max(graph.peak[before], graph.peak[node])
        tie = JOINED
        if follower != NONE:
            node = follower
        elif min(before, node) < low and contigs.depth[at] < MIN_BRANCH_SHARE * nearby:
            tie = FAINT
        elif node < low and known != NONE:
            ahead = node - known if graph.contig[node] == graph.contig[known] else len(alias)
            detour = at - known_at
            if abs(ahead - detour) <= MAX_VARIANT_SHIFT and detour <= MAX_VARIANT_BASES:
                tie = ties[known_at + 1] = APART
                if graph.first_edge[known] == known_at + 1:
                    graph.first_edge[known] = graph.next_edge[known_at + 1]
            elif -MAX_CHANCE_AGREEMENT < ahead <= 0 or not _can_rejoin(
                graph, search, node, known_at, at, min(followed, MAX_CHANCE_AGREEMENT)
            ):
                node = at
        alias[at] = node
        ties[at] = tie
        if tie == JOINED and follower == NONE:
            _add_edge(graph, at)
        if node < low:
            known, known_at = node, at
            followed = 0 if follower == NONE else followed + 1
        elif tie != JOINED:
            known = NONE


@jit(allocates=False)
def _glue(contigs: Contigs, matches: Int64s, graph: BaseGraph, search: _Search) -> None:
    for row in range(len(matches)):
        position, earlier, length = matches[row, 0], matches[row, 1], matches[row, 2]
        for j in range(length):
            graph.alias[position + j] = earlier + j
    for contig in range(len(contigs.offsets) - 1):
        low, high = contigs.offsets[contig], contigs.offsets[contig + 1]
        _fill_peaks(contigs.depth[low:high], graph.peak[low:high])
        _glue_contig(contigs, graph, search, low, high)
