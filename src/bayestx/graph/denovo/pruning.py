"""Removing what is no transcript from a graph of unitigs: pre-mRNA, chimeras and tips."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Float64s, Int64s
from bayestx.graph.edges import components

MIN_TIP = 20  # a shorter dead end beside another branch is a read's error, or too little to place
# A fork or gap is weak below this share of the depth nearby; with only one read, below the next.
WEAK_SHARE, LONE_READ_SHARE, LONE_READ_DEPTH = 0.05, 0.2, 1.5
GENE_BASES = 200  # a deep stretch of this length inside a weak branch is a gene of its own
INTRON_BASES = 800  # a weak branch this long is pre-mRNA
# About one real read in a hundred is a chimera, but each of its own kind: a dead end needs more.
MIN_DEAD_END_DEPTH, LONE_READ_BASES = 4.5, 195
# A fork that carries less of a stretch's own depth says nothing about the stretch.
MIN_FORK_SHARE = 0.2


class Unitigs(NamedTuple):
    """Unbranched runs of nodes within one contig."""

    starts: Int64s
    lengths: Int64s
    read_bases: Float64s
    is_gap: Bools
    edges: Int64s
    flow: Float64s  # the depth on each edge
    peak: Float32s  # the greatest depth near each edge
    faint: Bools  # whether each edge was too faint to glue


def prune(unitigs: Unitigs) -> tuple[Bools, Int64s]:
    """Which unitigs stay, and the edges between them."""
    return _drop_tips(unitigs, *_drop_weak_branches(unitigs))


def numbered_components(count: int, edges: Int64s) -> Int64s:
    """Numbered from zero, in the order of their first unitigs."""
    lowest = components(count, edges[:, 0].copy(), edges[:, 1].copy())
    return (np.cumsum(lowest == np.arange(count)) - 1)[lowest]


def _drop_weak_branches(unitigs: Unitigs) -> tuple[Bools, Int64s]:
    """Which unitigs are neither pre-mRNA nor chimeras, and their edges.

    Without its weak forks the graph falls into stretches, and each is judged whole.
    """
    count = len(unitigs.starts)
    edges, flow = unitigs.edges, unitigs.flow
    glued = ~unitigs.faint
    forks = np.array([np.bincount(ends[glued], minlength=count)[ends] > 1 for ends in edges.T])
    share = np.where(flow < LONE_READ_DEPTH, LONE_READ_SHARE, WEAK_SHARE)
    doubted = forks.any(axis=0) | unitigs.is_gap[edges].any(axis=1)  # mates can be chimeric too
    weak = unitigs.faint | doubted & (flow < share * unitigs.peak)
    # A gap goes with the shallower of its two sides.
    gap = np.where(unitigs.is_gap[edges[:, 0]], edges[:, 0], edges[:, 1])
    deeper_side = np.zeros(count, np.float32)
    np.maximum.at(deeper_side, gap, unitigs.peak)
    weak &= unitigs.faint | ~unitigs.is_gap[gap] | (unitigs.peak == deeper_side[gap])
    stretch = numbered_components(count, edges[~weak])
    length = np.bincount(stretch, unitigs.lengths)
    read_bases = np.bincount(stretch, unitigs.read_bases)
    depth = read_bases / length
    deepest = np.zeros(len(length))
    np.maximum.at(deepest, stretch, unitigs.read_bases / np.maximum(unitigs.lengths, GENE_BASES))
    sides = stretch[edges.T]
    crossing = weak & (sides[0] != sides[1])
    carries = crossing & (flow >= MIN_FORK_SHARE * depth[sides])

    def has(which: Bools) -> Bools:
        """[2, stretches]: whether one of these edges leaves each stretch, and one enters it."""
        which = np.broadcast_to(which, sides.shape)
        return np.array(
            [np.bincount(sides[i, which[i]], minlength=len(length)) > 0 for i in (0, 1)]
        )

    shadowed = has(carries & (depth[sides] < WEAK_SHARE * unitigs.peak)).any(axis=0)
    shadowed &= MIN_FORK_SHARE * deepest < depth  # or else it holds a gene of its own
    attached_ends = has(crossing & glued).sum(axis=0)
    dropped = shadowed & ((length >= INTRON_BASES) | (attached_ends == 0))
    dropped |= (attached_ends == 1) & (
        shadowed & (depth < MIN_DEAD_END_DEPTH) | (read_bases < LONE_READ_BASES)
    )
    ties_two_genes = crossing & forks.all(axis=0) & ~carries.any(axis=0)
    alive = ~dropped[stretch]
    return alive, edges[glued & ~ties_two_genes & alive[edges].all(axis=1)]


def _drop_tips(unitigs: Unitigs, alive: Bools, edges: Int64s) -> tuple[Bools, Int64s]:
    """Which unitigs stay once short dead ends are gone, and their edges."""
    for inner, outer in ((0, 1), (1, 0)):
        reach = unitigs.lengths.clip(max=MIN_TIP)
        while True:  # how far one can go from each unitig, up to MIN_TIP
            beyond = np.zeros_like(reach)
            np.maximum.at(beyond, edges[:, inner], reach[edges[:, outer]])
            before = reach
            reach = (unitigs.lengths + beyond).clip(max=MIN_TIP)
            if (before == reach).all():
                break
        depth = unitigs.read_bases / unitigs.lengths
        merit = np.where(reach < MIN_TIP, depth, np.inf)[edges[:, outer]]
        best = np.zeros(len(alive))
        np.maximum.at(best, edges[:, inner], merit)
        was_attached = np.bincount(edges[:, outer], minlength=len(alive)) > 0
        edges = edges[merit == best[edges[:, inner]]]
        while True:
            cut_off = (
                was_attached & (np.bincount(edges[:, outer], minlength=len(alive)) == 0) & alive
            )
            if not cut_off.any():
                break
            alive &= ~cut_off
            edges = edges[alive[edges[:, inner]]]
    return alive, edges
