"""What a graph's fragments say about any set of paths through it."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.library import LibraryModel
from bayestx.assembly.model.likelihood import (
    NO_ROWS,
    fill_evidence,
    path_signs,
    segment_exposures,
    tally_flow,
)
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
from bayestx.core.arrays import Float32s, Float64s, Int8s, Int32s, Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graphs import NO_PATH, STRAND_SIGNS, Graph, LongClasses
from bayestx.graph.edges import describe_edges

LEAST_SHARE = 1e-3  # of either kind of reads, where a locus has both
NO_BREAKS = np.zeros(2)
LEAST_BREAKS = 2e-5  # a base; no read is so whole that a shorter one is impossible


class Evidence(NamedTuple):
    """Rows are paths. Classes are in the order of `Locus.classes` and `Locus.counts`."""

    likelihood: Float32s  # [paths, classes]; over the effective length, P(fragment | path) to scale
    exposure: Float64s  # [paths, segments + 1]: each segment's share of the effective length

    @property
    def effective_lengths(self) -> Float64s:
        return self.exposure.sum(axis=1)


@jit
def _long_class_rows(censored: Int8s, first_read: int) -> Int32s:
    classes = np.empty((len(censored), 3), np.int32)
    for row in range(len(classes)):
        classes[row, LEFT_READ] = first_read + row
        classes[row, RIGHT_READ] = NO_PATH
        classes[row, SPAN] = (
            LONG + censored[row, 0] * LEFT_CENSORED + censored[row, 1] * RIGHT_CENSORED
        )
    return classes


def _with_long_reads(graph: Graph) -> tuple[Paths, Int32s, Float32s]:
    """The reads, classes and counts, with the long reads' after the short ones'."""
    if not (long := graph.long_reads):
        return graph.reads, graph.classes, graph.counts
    classes = _long_class_rows(long.censored, graph.reads.size)
    if not graph.reads.size:
        return long.paths, classes, long.counts
    offsets = np.append(graph.reads.offsets, graph.reads.offsets[-1] + long.paths.offsets[1:])
    reads = Paths(offsets, np.append(graph.reads.segments, long.paths.segments))
    return reads, np.vstack((graph.classes, classes)), np.vstack((graph.counts, long.counts))


@jit(allocates=False)
def _fragments_on(evidence: Float32s, rows: Int64s, columns: Int64s, pooled: Float64s) -> float:
    total = 0.0
    for at in range(len(columns)):
        fits = False
        for row in rows:
            fits |= evidence[row, columns[at]] > 0
        total += pooled[at] * fits
    return total


class Locus:
    """One graph under a library's model."""

    def __init__(self, graph: Graph, library: LibraryModel) -> None:
        self.graph = graph
        self.library = library
        reads, classes, counts = _with_long_reads(graph)
        self.classes, self.counts, self.pooled, self.heads, first_class = sort_classes(
            reads, classes, counts, len(graph.lengths)
        )
        cell_of, self.class_columns, cell_tails, cell_kinds, first_cell = find_cells(
            reads, self.classes, first_class
        )
        first_edge, self.degrees, self.is_junction = describe_edges(
            graph.edges, graph.starts, graph.lengths, graph.guided
        )
        self.topology = Topology(
            starts=graph.starts,
            lengths=graph.lengths,
            edges=graph.edges,
            first_edge=first_edge,
            edge_signs=graph.edge_strands,
            is_junction=self.is_junction,
            sign=STRAND_SIGNS[graph.strand],
            reads=reads,
            classes=self.classes,
            first_class=first_class,
            first_cell=first_cell,
            cell_of=cell_of,
            cell_tails=cell_tails,
            cell_kinds=cell_kinds,
            density=library.density,
            effective_lengths=library.effective_lengths,
            mean_length=library.mean_length,
            slope=library.slope,
            bias=library.gc_bias(graph.gc),
            unseen=(library.unseen_5p, library.unseen_3p),
            short_share=1.0,
            breaks=NO_BREAKS,
        )
        self.edge_flow, self.segment_flow = tally_flow(self.topology, self.pooled)
        self.segment_density = self.segment_flow / (graph.lengths + library.mean_length)
        self.steps = graph.steps
        self._rows = NO_ROWS
        self._paths: Paths | None = None  # whose rows those are
        self.has_pre_mrna = graph.guided and bool(np.count_nonzero(self.is_junction))
        if graph.long_reads:
            self._weigh_long_reads(graph.long_reads)

    def _weigh_long_reads(self, long: LongClasses) -> None:
        """The two kinds' depths differ from gene to gene, so each locus has its own ratio."""
        topology, lengths = self.topology, self.graph.lengths
        self.segment_density = self.segment_flow / topology.mean_length
        share = 0.0
        if len(self.graph.classes):
            is_long = topology.cell_kinds[topology.cell_of] != SHORT
            long_flow = tally_flow(topology, self.pooled * is_long)[1]
            short_density = (self.segment_flow - long_flow) / (lengths + topology.mean_length)
            self.segment_density = short_density + long_flow / topology.mean_length
            weights = lengths * self.segment_density
            share = float((weights * short_density).sum() / (weights * self.segment_density).sum())
            share = min(max(share, LEAST_SHARE), 1 - LEAST_SHARE)
        breaks = np.maximum(long.breaks, LEAST_BREAKS, dtype=np.float64)
        self.topology = topology._replace(short_share=share, breaks=breaks)
        self.steps = self.graph.steps + long.sites

    def signs(self, paths: Paths) -> Int8s:
        return path_signs(self.topology, paths)

    def lengths_of(self, paths: Paths) -> Int64s:
        return np.diff(offsets_of(self.graph.lengths[paths.segments])[paths.offsets])

    def columns(self, paths: Paths) -> tuple[Float32s, Int64s]:
        # A search offers mostly the same paths from round to round.
        if paths is not self._paths:
            self._rows, self._ranges = fill_evidence(
                self.topology, paths, self.has_pre_mrna, self._rows
            )
            self._paths = paths
        return self._rows.evidence, self._ranges

    def evidence(self, paths: Paths) -> Evidence:
        rows, _ = self.columns(paths)
        return Evidence(rows[:, self.class_columns], self.exposure(rows))

    def fragments_on(self, paths: Paths, rows: Int64s) -> float:
        """The fragments that at least one of these `rows` of the paths could give."""
        return _fragments_on(self.columns(paths)[0], rows, self.class_columns, self.pooled)

    def exposure(self, rows: Float32s) -> Float64s:
        """[paths, segments + 1], from rows of `columns`."""
        return segment_exposures(self.topology, rows)
