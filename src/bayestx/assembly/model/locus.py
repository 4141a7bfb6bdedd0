"""What a graph's fragments say about any set of paths through it."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.library import LibraryModel
from bayestx.assembly.model.likelihood import (
    fill_evidence,
    path_signs,
    segment_exposures,
    tally_flow,
)
from bayestx.assembly.model.topology import Topology, find_cells, sort_classes
from bayestx.core.arrays import Float32s, Float64s, Int8s, Int64s, offsets_of
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graphs import STRAND_SIGNS, Graph
from bayestx.graph.edges import describe_edges


class Evidence(NamedTuple):
    """Rows are paths. Classes are in the order of `Locus.classes` and `Locus.counts`."""

    likelihood: Float32s  # [paths, classes]; over the effective length, P(fragment | path) to scale
    exposure: Float64s  # [paths, segments + 1]: each segment's share of the effective length

    @property
    def effective_lengths(self) -> Float64s:
        return self.exposure.sum(axis=1)


class Locus:
    """One graph under a library's model."""

    def __init__(self, graph: Graph, library: LibraryModel) -> None:
        self.graph = graph
        self.library = library
        self.classes, self.counts, self.pooled, self.heads, first_class = sort_classes(
            graph.reads, graph.classes, graph.counts, len(graph.lengths)
        )
        cell_of, self.class_columns, cell_tails, first_cell = find_cells(
            graph.reads, self.classes, first_class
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
            reads=graph.reads,
            classes=self.classes,
            first_class=first_class,
            first_cell=first_cell,
            cell_of=cell_of,
            cell_tails=cell_tails,
            density=library.density,
            effective_lengths=library.effective_lengths,
            mean_length=library.mean_length,
            slope=library.slope,
            bias=library.gc_bias(graph.gc),
        )
        self.edge_flow, self.segment_flow = tally_flow(self.topology, self.pooled)
        self.segment_density = self.segment_flow / (graph.lengths + library.mean_length)
        self.has_pre_mrna = graph.guided and bool(np.count_nonzero(self.is_junction))

    def signs(self, paths: Paths) -> Int8s:
        return path_signs(self.topology, paths)

    def lengths_of(self, paths: Paths) -> Int64s:
        return np.diff(offsets_of(self.graph.lengths[paths.segments])[paths.offsets])

    def columns(self, paths: Paths) -> tuple[Float32s, Int64s]:
        return fill_evidence(self.topology, paths, self.has_pre_mrna)

    def evidence(self, paths: Paths) -> Evidence:
        rows, _ = self.columns(paths)
        return Evidence(rows[:, self.class_columns], self.exposure(rows))

    def exposure(self, rows: Float32s) -> Float64s:
        """[paths, segments + 1], from rows of `columns`."""
        return segment_exposures(self.topology, rows)
