"""What a locus yields whichever transcripts it has: noise, and the overdispersion of its cells."""

import math

import numpy as np

from bayestx.assembly.model.library import CLUMPED_BASES, CLUMPED_SHARE
from bayestx.assembly.model.likelihood import route_exposure
from bayestx.assembly.model.topology import (
    LEFT_READ,
    RIGHT_READ,
    SHORT,
    SPAN,
    Topology,
    cell_column,
    class_column,
    column_count,
    empty_cells_column,
)
from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.formats.stored.graph_arrays import NO_PATH
from bayestx.graph.classes import SPAN_BIN

LEAST_EXPOSURE = 1e-3  # bases; for a route too long or too short for any likely fragment
TYPICAL_DENSITY = 0.4  # of a fragment's length, relative to the commonest
# The classes of one cell start at different bases, so even their ratios vary, by this share of the
# dispersion. A deep cell is thinned to the count that is no surer than that.
CLASS_DISPERSION = 0.06
LONG_SHAPE = 1.0  # of a long-read cell's multiplier: reads break and prime at favoured places
LONG_NOISE_SHARE = 0.1  # of a locus's miscalled long reads, which one cell is given


@jit(internal=True)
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
            if graph.cell_kinds[cell] != SHORT:
                exposure[cell] += 1.0
            elif graph.classes[row, RIGHT_READ] == NO_PATH:
                exposure[cell] += route_exposure(graph, graph.classes[row, LEFT_READ])
            else:
                span = graph.classes[row, SPAN]
                tail_length = graph.lengths[graph.cell_tails[cell]]
                starts = min(graph.lengths[head], tail_length - span) + min(span, 0)
                exposure[cell] += TYPICAL_DENSITY * SPAN_BIN * max(starts, 1) * peak
    return exposure


@jit(internal=True)
def _cell_shapes(graph: Topology, in_cell: Float64s, dispersion: float) -> Float64s:
    """[cells]: the shape of each one's gamma multiplier.

    Cells that share a segment rise and fall together, yet count as independent. So a segment's
    variance grows with the number of its cells that are deep enough to show it.
    """
    sharers = np.zeros((len(graph.lengths), 2))
    for head in range(len(graph.lengths)):
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            if graph.cell_kinds[cell] == SHORT:
                saturation = in_cell[cell] / (in_cell[cell] + 1 / dispersion)
                sharers[head, 0] += saturation
                sharers[graph.cell_tails[cell], 1] += saturation
    shapes = np.full(len(in_cell), LONG_SHAPE)
    for head in range(len(graph.lengths)):
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            if graph.cell_kinds[cell] == SHORT:
                tail = graph.cell_tails[cell]
                clumping = math.sqrt(max(sharers[head, 0], 1.0)) / graph.lengths[head]
                clumping += math.sqrt(max(sharers[tail, 1], 1.0)) / graph.lengths[tail]
                shapes[cell] = _gamma_shape(dispersion, CLUMPED_BASES * clumping)
    return shapes


@jit(inline=True, internal=True, allocates=False)
def _noise_exposure(graph: Topology, head: int, cell: int, of_classes: float) -> float:
    if graph.cell_kinds[cell] != SHORT:
        return (1 - graph.short_share) * graph.mean_length * LONG_NOISE_SHARE
    # Noise has fragments of odd lengths too, so the segments' lengths alone set a floor.
    head_length, tail_length = graph.lengths[head], graph.lengths[graph.cell_tails[cell]]
    by_lengths = head_length * tail_length / (max(head_length, tail_length) + graph.mean_length)
    return graph.short_share * max(by_lengths, of_classes)


@jit(internal=True)
def weigh_columns(
    graph: Topology, pooled: Float64s, noise: Float64s, dispersion: float, peak: float
) -> tuple[Float64s, Float64s]:
    """The `weight` and `base` of each column, given the abundance of `noise` on each segment and
    the chance, `peak`, of the commonest fragment length.

    Noise is treated as a path would be, with a likelihood for each class and an exposure for each
    cell. The classes must add up to their cell, or at depth the excess outweighs all real evidence.
    """
    weight = np.zeros(column_count(graph))
    base = np.ones(len(weight))
    of_classes = _exposure_of_classes(graph, peak)
    in_cell = np.zeros(len(of_classes))
    for row in range(len(pooled)):
        in_cell[graph.cell_of[row]] += pooled[row]
    shapes = _cell_shapes(graph, in_cell, dispersion)
    cell_noise = np.zeros(len(of_classes))
    kept = np.zeros(len(of_classes))
    for head in range(len(graph.lengths)):
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            seen = of_classes[cell] + LEAST_EXPOSURE
            expected = noise[head] * _noise_exposure(graph, head, cell, seen)
            unevenness = CLASS_DISPERSION * dispersion * (graph.cell_kinds[cell] == SHORT)
            kept[cell] = 1 / (1 + in_cell[cell] * unevenness)
            column = cell_column(graph, head, cell)
            weight[column] = -(kept[cell] * in_cell[cell] + shapes[cell])
            base[column] = shapes[cell] / kept[cell] + expected
            cell_noise[cell] = expected / seen
        empty_cells = empty_cells_column(graph, head)
        shape = _gamma_shape(dispersion, CLUMPED_BASES / graph.lengths[head])
        base[empty_cells] = shape if graph.short_share else LONG_SHAPE
        weight[empty_cells] = -base[empty_cells]
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            cell = graph.cell_of[row]
            likelihood = 1.0 if graph.classes[row, RIGHT_READ] == NO_PATH else TYPICAL_DENSITY
            weight[class_column(graph, head, row)] = kept[cell] * pooled[row]
            base[class_column(graph, head, row)] = likelihood * cell_noise[cell]
    base[-1] = _gamma_shape(dispersion, 0.0)
    weight[-1] = -base[-1]
    return weight, base
