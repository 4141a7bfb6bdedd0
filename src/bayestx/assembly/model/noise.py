"""What a locus yields whichever transcripts it has: noise, and the overdispersion of its cells."""

import numpy as np

from bayestx.assembly.model.likelihood import Topology, route_exposure
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.formats.stored.candidates import CLUMPED_BASES, CLUMPED_SHARE
from bayestx.formats.stored.graphs import NO_PATH
from bayestx.graph.classes import SPAN_BIN

LEAST_EXPOSURE = 1e-3  # bases; for a route too long or too short for any likely fragment
TYPICAL_DENSITY = 0.4  # of a fragment's length, relative to the commonest


@jit
def local_depth(graph: Topology, edge_flow: Array, density: Array) -> Array:
    """[segments]: the abundance of all the transcripts that pass each segment or splice over it."""
    depth = np.zeros(len(density))
    for edge in range(len(edge_flow)):
        depth[graph.edges[edge, 0]] += edge_flow[edge]
        depth[graph.edges[edge, 1]] -= edge_flow[edge]
    before = 0.0
    for segment in range(len(depth)):
        after = before + depth[segment]
        depth[segment] = max(max(max(before, after), 1.0) / graph.mean_length, density[segment])
        before = after
    return depth


@jit(inline=True, internal=True, allocates=False)
def _gamma_shape(dispersion: float, clumping: float) -> float:
    """One over a column's dispersion, to which the segments at both its ends add."""
    return 1 / (dispersion * (1 - CLUMPED_SHARE + clumping))


@jit
def weigh_columns(
    graph: Topology, pooled: Array, noise: Array, dispersion: float, peak: float
) -> tuple[Array, Array]:
    """The `weight` and `base` of each column, given the abundance of `noise` on each segment and
    the chance, `peak`, of the commonest fragment length.

    Noise is treated as a path would be, with a likelihood for each class and an exposure for each
    cell. The classes must add up to their cell, or at depth the excess outweighs all real evidence.
    """
    lengths, first_class, first_cell = graph.lengths, graph.first_class, graph.first_cell
    cells = len(graph.cell_tails)
    columns = len(pooled) + cells + len(lengths) + 1
    weight, base = np.zeros(columns), np.zeros(columns)
    of_classes, scale = np.zeros(cells), np.zeros(cells)
    for segment in range(len(lengths)):
        head, shift = lengths[segment], first_class[segment + 1] + segment
        for row in range(first_class[segment], first_class[segment + 1]):
            cell, span = graph.cell_of[row], graph.classes[row, 2]
            weight[cell + shift] -= pooled[row]
            if graph.classes[row, 1] == NO_PATH:
                of_classes[cell] += route_exposure(graph, graph.classes[row, 0])
            else:
                starts = min(head, lengths[graph.cell_tails[cell]] - span) + min(span, 0)
                of_classes[cell] += TYPICAL_DENSITY * SPAN_BIN * max(starts, 1) * peak
        for cell in range(first_cell[segment], first_cell[segment + 1]):
            tail, places = lengths[graph.cell_tails[cell]], of_classes[cell] + LEAST_EXPOSURE
            # Noise has fragments of odd lengths too, so the segments' lengths alone set a floor.
            exposure = max(head * tail / (max(head, tail) + graph.mean_length), places)
            shape = _gamma_shape(dispersion, CLUMPED_BASES / head + CLUMPED_BASES / tail)
            weight[cell + shift] -= shape
            base[cell + shift] = shape + noise[segment] * exposure
            scale[cell] = noise[segment] * exposure / places
        empty_cells = first_cell[segment + 1] + shift
        base[empty_cells] = _gamma_shape(dispersion, CLUMPED_BASES / head)
        weight[empty_cells], shift = -base[empty_cells], first_cell[segment] + segment
        for row in range(first_class[segment], first_class[segment + 1]):
            likelihood = 1.0 if graph.classes[row, 1] == NO_PATH else TYPICAL_DENSITY
            weight[row + shift] = pooled[row]
            base[row + shift] = likelihood * scale[graph.cell_of[row]]
    base[-1] = _gamma_shape(dispersion, 0.0)
    weight[-1] = -base[-1]
    return weight, base
