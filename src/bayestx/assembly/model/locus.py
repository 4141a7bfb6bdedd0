"""What a graph's fragments say about any set of paths through it."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.library import Library, gc_bias
from bayestx.assembly.model.likelihood import fill_evidence, no_rows, segment_exposures, tally_flow
from bayestx.assembly.model.topology import (
    LEFT_CENSORED,
    LEFT_READ,
    LONG,
    RIGHT_CENSORED,
    RIGHT_READ,
    SHORT,
    SPAN,
    Topology,
    find_cells,
    sort_classes,
)
from bayestx.core.arrays import Float32s, Float64s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import NO_PATH, GraphArrays
from bayestx.graph.edges import describe_edges

LEAST_SHARE = 1e-3  # of either kind of reads, where a locus has both
LEAST_BREAKS = 2e-5  # a base; no read is so whole that a shorter one is impossible


class Locus(NamedTuple):
    """One graph under a library's model. Classes are in the order of the `topology`."""

    topology: Topology
    library: Library
    counts: Float32s  # [classes, samples]
    pooled: Float64s  # [classes]
    class_columns: Int64s  # [classes]
    degrees: Int64s  # [segments, 2]
    edge_flow: Float64s  # [edges]: the fragments that use each
    segment_flow: Float64s  # [segments]
    segment_density: Float64s  # [segments]: that flow as an abundance
    steps: Float32s  # [segments, 2]: the graph's, with the long reads' piles of ends
    known: Paths
    intronic: float  # fragments in the pre-mRNA's introns
    guided: bool
    has_pre_mrna: bool
    has_long_reads: bool


class Evidence(NamedTuple):
    """Rows are paths."""

    likelihood: Float32s  # [paths, classes]; over the effective length, P(fragment | path) to scale
    exposure: Float64s  # [paths, segments + 1]: each segment's share of the effective length

    @property
    def effective_lengths(self) -> Float64s:
        return self.exposure.sum(axis=1)


@jit(internal=True)
def _joined_paths(first: Paths, second: Paths) -> Paths:
    paths, steps = len(first.offsets) - 1, len(first.segments)
    offsets = np.empty(paths + len(second.offsets), np.int64)
    segments = np.empty(steps + len(second.segments), np.int32)
    for at in range(len(offsets)):
        offsets[at] = first.offsets[at] if at < paths else second.offsets[at - paths] + steps
    for at in range(len(segments)):
        segments[at] = first.segments[at] if at < steps else second.segments[at - steps]
    return Paths(offsets, segments)


@jit(internal=True)
def _with_long_reads(graph: GraphArrays) -> tuple[Paths, Int32s, Float32s]:
    """The reads, classes and counts, with the long reads' after the short ones'."""
    long = graph.long_reads
    if not len(long.strands):
        return graph.reads, graph.classes, graph.counts
    short = len(graph.classes)
    classes = np.empty((short + len(long.strands), 3), np.int32)
    counts = np.empty((len(classes), graph.counts.shape[1]), np.float32)
    for row in range(short):
        for column in range(3):
            classes[row, column] = graph.classes[row, column]
        for sample in range(counts.shape[1]):
            counts[row, sample] = graph.counts[row, sample]
    for row in range(len(long.strands)):
        censored = long.censored[row, 0] * LEFT_CENSORED + long.censored[row, 1] * RIGHT_CENSORED
        classes[short + row, LEFT_READ] = len(graph.reads.offsets) - 1 + row
        classes[short + row, RIGHT_READ] = NO_PATH
        classes[short + row, SPAN] = LONG + censored
        for sample in range(counts.shape[1]):
            counts[short + row, sample] = long.counts[row, sample]
    return _joined_paths(graph.reads, long.paths), classes, counts


@jit(internal=True)
def _densities(graph: Topology, pooled: Float64s, flow: Float64s) -> tuple[Float64s, float]:
    """Each segment's abundance, and the short reads' share of it.

    The two kinds' depths differ from gene to gene, so each locus has its own ratio.
    """
    long = np.zeros(len(pooled))
    long_classes = 0
    for row in range(len(pooled)):
        if graph.cell_kinds[graph.cell_of[row]] != SHORT:
            long[row] = pooled[row]
            long_classes += 1
    long_flow = tally_flow(graph, long)[1] if long_classes else np.zeros(len(flow))
    density = np.empty(len(flow))
    of_short = of_all = 0.0
    for segment, length in enumerate(graph.lengths):
        short = (flow[segment] - long_flow[segment]) / (length + graph.mean_length)
        density[segment] = short + long_flow[segment] / graph.mean_length
        of_short += length * density[segment] * short
        of_all += length * density[segment] * density[segment]
    if not 0 < long_classes < len(pooled):
        return density, 0.0 if long_classes else 1.0
    return density, min(max(of_short / of_all, LEAST_SHARE), 1 - LEAST_SHARE)


@jit(internal=True)
def _steps_of(graph: GraphArrays) -> Float32s:
    steps = np.empty(graph.steps.shape, np.float32)
    for segment in range(len(steps)):
        for side in range(2):
            steps[segment, side] = graph.steps[segment, side]
            if len(graph.long_reads.sites):
                steps[segment, side] += graph.long_reads.sites[segment, side]
    return steps


@jit(apart=True)
def locus_of(graph: GraphArrays, library: Library) -> Locus:
    reads, classes, counts = _with_long_reads(graph)
    classes, counts, pooled, first_class = sort_classes(reads, classes, counts, len(graph.lengths))
    cell_of, class_columns, cell_tails, cell_kinds, first_cell = find_cells(
        reads, classes, first_class
    )
    first_edge, degrees, is_junction = describe_edges(
        graph.edges, graph.starts, graph.lengths, graph.guided
    )
    five_prime, three_prime = graph.long_reads.breaks[0], graph.long_reads.breaks[1]
    unshared = (
        graph.starts,
        graph.lengths,
        graph.edges,
        first_edge,
        graph.edge_strands,
        is_junction,
        graph.sign,
        reads,
        classes,
        first_class,
        first_cell,
        cell_of,
        cell_tails,
        cell_kinds,
        library.density,
        library.effective_lengths,
        library.mean_length,
        library.slope,
        gc_bias(library, graph.gc),
        library.unseen,
        (max(five_prime, LEAST_BREAKS), max(three_prime, LEAST_BREAKS)),
    )
    topology = Topology(*unshared, 1.0)
    edge_flow, segment_flow = tally_flow(topology, pooled)
    density, short_share = _densities(topology, pooled, segment_flow)
    has_pre_mrna = False
    for edge in range(len(is_junction)):
        has_pre_mrna |= graph.guided and is_junction[edge]
    intronic = 0.0
    for fragments in graph.intronic:
        intronic += fragments * has_pre_mrna
    return Locus(
        Topology(*unshared, short_share),
        library,
        counts,
        pooled,
        class_columns,
        degrees,
        edge_flow,
        segment_flow,
        density,
        _steps_of(graph),
        graph.known,
        intronic,
        graph.guided,
        has_pre_mrna,
        len(graph.long_reads.strands) > 0,
    )


@jit(apart=True)
def evidence_of(locus: Locus, paths: Paths) -> Evidence:
    rows = fill_evidence(locus.topology, paths, locus.has_pre_mrna, no_rows()).evidence
    likelihood = np.empty((len(rows), len(locus.class_columns)), np.float32)
    for path in range(len(rows)):
        for row, column in enumerate(locus.class_columns):
            likelihood[path, row] = rows[path, column]
    return Evidence(likelihood, segment_exposures(locus.topology, rows))
