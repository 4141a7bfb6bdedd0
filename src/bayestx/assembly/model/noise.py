"""What a locus yields whichever transcripts it has: noise, and the overdispersion of its cells."""

import numpy as np

from bayestx.assembly.model.library import CLUMPED_BASES, CLUMPED_SHARE
from bayestx.assembly.model.likelihood import route_exposure
from bayestx.assembly.model.topology import (
    LEFT_READ,
    RIGHT_READ,
    SPAN,
    Topology,
    cell_column,
    class_column,
    empty_cells_column,
    first_column,
)
from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.formats.stored.graphs import NO_PATH
from bayestx.graph.classes import SPAN_BIN

LEAST_EXPOSURE = 1e-3  # bases; for a route too long or too short for any likely fragment
TYPICAL_DENSITY = 0.4  # of a fragment's length, relative to the commonest


@jit
def local_depth(graph: Topology, edge_flow: Float64s, density: Float64s) -> Float64s:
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


@jit(internal=True)
def _exposure_of_classes(graph: Topology, peak: float) -> Float64s:
    """[cells]: the exposure that the classes seen in each would have on a typical transcript."""
    exposure = np.zeros(len(graph.cell_tails))
    for head in range(len(graph.lengths)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            cell = graph.cell_of[row]
            if graph.classes[row, RIGHT_READ] == NO_PATH:
                exposure[cell] += route_exposure(graph, graph.classes[row, LEFT_READ])
            else:
                span = graph.classes[row, SPAN]
                tail_length = graph.lengths[graph.cell_tails[cell]]
                starts = min(graph.lengths[head], tail_length - span) + min(span, 0)
                exposure[cell] += TYPICAL_DENSITY * SPAN_BIN * max(starts, 1) * peak
    return exposure


@jit
def weigh_columns(
    graph: Topology, pooled: Float64s, noise: Float64s, dispersion: float, peak: float
) -> tuple[Float64s, Float64s]:
    """The `weight` and `base` of each column, given the abundance of `noise` on each segment and
    the chance, `peak`, of the commonest fragment length.

    Noise is treated as a path would be, with a likelihood for each class and an exposure for each
    cell. The classes must add up to their cell, or at depth the excess outweighs all real evidence.
    """
    weight = np.zeros(first_column(graph, len(graph.lengths)) + 1)
    base = np.zeros(len(weight))
    of_classes = _exposure_of_classes(graph, peak)
    cell_noise = np.zeros(len(of_classes))
    for head in range(len(graph.lengths)):
        head_length = graph.lengths[head]
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            weight[cell_column(graph, head, graph.cell_of[row])] -= pooled[row]
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            tail_length = graph.lengths[graph.cell_tails[cell]]
            seen = of_classes[cell] + LEAST_EXPOSURE
            # Noise has fragments of odd lengths too, so the segments' lengths alone set a floor.
            longer = max(head_length, tail_length)
            exposure = max(head_length * tail_length / (longer + graph.mean_length), seen)
            clumping = CLUMPED_BASES / head_length + CLUMPED_BASES / tail_length
            shape = _gamma_shape(dispersion, clumping)
            weight[cell_column(graph, head, cell)] -= shape
            base[cell_column(graph, head, cell)] = shape + noise[head] * exposure
            cell_noise[cell] = noise[head] * exposure / seen
        empty_cells = empty_cells_column(graph, head)
        base[empty_cells] = _gamma_shape(dispersion, CLUMPED_BASES / head_length)
        weight[empty_cells] = -base[empty_cells]
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            likelihood = 1.0 if graph.classes[row, RIGHT_READ] == NO_PATH else TYPICAL_DENSITY
            weight[class_column(graph, head, row)] = pooled[row]
            base[class_column(graph, head, row)] = likelihood * cell_noise[graph.cell_of[row]]
    base[-1] = _gamma_shape(dispersion, 0.0)
    weight[-1] = -base[-1]
    return weight, base
